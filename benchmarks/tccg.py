"""The 48 contractions of the TCCG benchmark by Paul Springer and Paolo Bientinesi (github.com/HPAC/tccg),
with its sizes for double precision. Tensors are column-major."""

from typing import NamedTuple


class Case(NamedTuple):
    subscripts: str
    sizes: dict[str, int]
    order: str = "F"


def _cases(table: str) -> list[Case]:
    """Each line has the sizes in the alphabetical order of the indices, then all patterns that share them."""
    found = []
    for line in table.strip().splitlines():
        sizes, patterns = line.split(":")
        found += [Case(p, dict(zip("abcdefg", map(int, sizes.split()), strict=False))) for p in patterns.split()]
    return found


CORE = _cases("""
312 312 24 312: bda,dc->abc
312 24 296 312: dca,bd->abc
72 72 24 72 72: dbea,ec->abcd ebad,ce->abcd
72 24 72 72 72: deca,be->abcd
48 32 24 32 48 32: efbad,cf->abcde
48 32 32 24 48 48: ecbfa,fd->abcde
48 24 32 32 48 32: efcad,bf->abcde
72 72 72 72 72: ea,ebcd->abcd eb,aecd->abcd ec,abed->abcd adec,ebd->abc
5136 5120 5136: ac,cb->ab
312 296 296 312: acd,dbc->ab acd,db->abc
312 296 312 312: cad,dcb->ab
312 312 296 296: adc,bd->abc
72 72 72 72 72 72: aebf,dfce->abcd aebf,fdec->abcd eafd,fbec->abcd
24 16 16 24 16 16 24: dega,gfbc->abcdef degb,gfac->abcdef degc,gfab->abcdef dfgb,geac->abcdef
""")
EXTRA = _cases("""
312 312 296 296: ad,bdc->abc
312 296 296 312: adc,db->abc
72 72 72 72 72 72: aecf,bfde->abcd aecf,fbed->abcd aedf,bfce->abcd aedf,fbec->abcd
72 72 72 72 72 72: aefb,fdce->abcd aefc,fbed->abcd eafb,fdec->abcd eafc,bfde->abcd
24 16 16 24 16 16 24: dfga,gebc->abcdef dfgc,geab->abcdef geab,dfgc->abcdef geac,dfgb->abcdef
24 16 16 24 16 16 24: gebc,dfga->abcdef gfab,degc->abcdef gfac,degb->abcdef gfbc,dega->abcdef
24 16 16 16 24 16 24: efga,gdbc->abcdef efgb,gdac->abcdef efgc,gdab->abcdef gdab,efgc->abcdef
24 16 16 16 24 16 24: gdac,efgb->abcdef gdbc,efga->abcdef
""")
