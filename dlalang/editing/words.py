"""The words of the language, by how they are coloured. A test holds them to the grammars."""

from dlalang.blocked import shapes
from dlalang.blocked.family import WRAPPERS
from dlalang.blocked.structure import STRUCTURES
from dlalang.blocked.traversal import DIRECTIONS

DECLARATIONS = ("use", "operation", "contraction", "algorithm", "variants")
CLAUSES = ("ensures", "requires", "flops", "base", "reference", "default", "local")
STATEMENTS = ("traverse", "partition", "for", "if", "local")
INTENTS = ("in", "inout", "out")
JOINTS = ("along", "by", "half", "until", "with")
KEYWORDS = tuple(dict.fromkeys((*DECLARATIONS, *CLAUSES, *STATEMENTS, *INTENTS, *JOINTS)))
TYPES = ("scalar", *dict.fromkeys(word for name in STRUCTURES for word in name.split()))
CONSTANTS = tuple(DIRECTIONS)
FUNCTIONS = (*shapes.FUNCTIONS, "old", "empty", "nonempty", *WRAPPERS)
