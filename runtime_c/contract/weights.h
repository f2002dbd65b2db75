/* The weights of the cost model. Most count cycles of the kernels' own instructions, and the others are plain factors.
 * benchmarks/einsum_weights.py fits them. */
#ifndef DLA_WEIGHTS_H
#define DLA_WEIGHTS_H

typedef struct {
    /* A step of a tile. */
    double load;       /* An aligned load. */
    double split_load; /* A vector that lies in two cache lines. */
    double step;       /* The loop around it. */
    double latency;    /* Of an addition. */
    double run;        /* Starting a run along the sum. */
    double strided;    /* Extra, if an input is far from one step to the next. */
    double gap;        /* Extra, for each line of a buffer that is read with gaps. */

    /* The start and the end of a tile. */
    double tile;
    double entry; /* For each row and column. */
    double store;
    double masked_store; /* Extra. */
    double reload;       /* Adding to the output. */
    double reduction;    /* Adding up the lanes of a vector. */

    /* Packing. */
    double piece;
    double copy_run;
    double copy_vector;
    double square;
    double square_row;
    double shuffle;

    /* The work around the kernels. */
    double box;
    double table;   /* For each entry. */
    double move;    /* Preparing to pack an operand. */
    double listing; /* For each line that is prefetched. */

    /* Memory. All but the first are factors on the time of a line. */
    double inner_line; /* From the second cache. */
    double writing;
    double burst;          /* A tile with a long sum prefetches its own output, all at once. */
    double streaming;      /* If the processor prefetches by itself. */
    double streaming_dots; /* The same for dot products, which store nothing. */
    double one_stream;     /* What that costs more if there is only one stream to follow. */
    double run_fetched;    /* The start of a run of an operand that we prefetch, */
    double run_streamed;   /* of one that the processor does, */
    double run_unaided;    /* of an input that nobody does, */
    double run_written;    /* and of such an output. */
    double jump;
    double jump_written;
    double overlap;         /* What the shorter of work and prefetching adds to the longer. */
    double unaided_overlap; /* The same without prefetching. */

    /* The caches. `half_full` ones are multiples of a cache's size, at which half of a cost is due. */
    double half_full;
    double spill;
    double half_full_first;
    double crowding;
    double half_full_inner; /* These three are for the input that is read again and again. */
    double inner_spill;
    double inner_crowding;
} dla_weighting;

extern dla_weighting dla_weights;
#define W dla_weights

#endif
