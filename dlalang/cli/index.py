"""The commands, each with its module and a summary. A module is imported when one of its commands is run."""

COMMANDS = {
    "list": ("sources", "show the operations of the library"),
    "check": ("sources", "check a file and show the kernel chosen for each update"),
    "variants": ("sources", "show the algorithms of an operation or contraction"),
    "derive": ("derive", "derive the algorithms of an operation from its postcondition"),
    "calls": ("sources", "show the kernel calls for given sizes"),
    "predict": ("times", "rank algorithms by predicted time, without running them"),
    "run": ("times", "compile, execute, verify and time"),
    "tune": ("times", "find the best algorithm and block sizes by prediction"),
    "accuracy": ("times", "show predictions beside measurements"),
    "explain": ("explain", "show where the predicted time goes, and why"),
    "emit": ("emit", "print C or LLVM text"),
    "build": ("build", "write a C library that is tuned to this machine"),
    "models": ("models", "build, list, show, export and import models"),
    "machine": ("machine", "show the hardware, the BLAS libraries and measured peaks"),
    "sample": ("lab", "time arbitrary BLAS and LAPACK calls, in the protocol of the ELAPS Sampler"),
    "experiment": ("lab", "run a parameter study"),
    "report": ("lab", "write results as one HTML page"),
    "serve": ("tools", "open the workbench: experiments, results and algorithms in a browser"),
    "lsp": ("tools", "be a language server for an editor, on standard input and output"),
    "completion": ("tools", "print the script with which a shell completes dlac's arguments"),
}
