"""A Pygments lexer. Installing dlalang makes `dla` a language of Sphinx, MkDocs and `pygmentize`."""

from typing import Any, ClassVar

from pygments.lexer import RegexLexer, words
from pygments.token import Comment, Keyword, Name, Number, Operator, Punctuation, String, Text

from dlalang.editing.words import CONSTANTS, FUNCTIONS, KEYWORDS, TYPES


class DlaLexer(RegexLexer):  # type: ignore[misc]
    name = "dlalang"
    aliases = ("dla", "dlalang")
    filenames = ("*.dla",)
    tokens: ClassVar[dict[str, list[tuple[Any, Any]]]] = {
        "root": [
            (r"\s+", Text.Whitespace),
            (r"#.*", Comment.Single),
            (r'"[^"\n]*"', String),
            (words(FUNCTIONS, suffix=r"(?=\()"), Name.Builtin),
            (words(KEYWORDS, suffix=r"\b"), Keyword),
            (words(TYPES, suffix=r"\b"), Keyword.Type),
            (words(CONSTANTS, suffix=r"\b"), Keyword.Constant),
            (r"[A-Za-z_]\w*(?=\()", Name.Function),
            (r"[A-Za-z_]\w*", Name),
            (r"(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", Number),
            (r"[:+\-=!<>]=|[-+*/%^'<>=|]", Operator),
            (r"[()\[\],;:]", Punctuation),
            (r".", Text),
        ]
    }
