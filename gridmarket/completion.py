"""What lets an editor complete keywords that a TypedDict declares.

mypy and Pyright read `**keywords: Unpack[SomeDict]`. Jedi does not, but it follows `**keywords`
into the calls that they are passed to, and it knows the keywords of a dataclass. So a public
function passes its keywords on to a call of `SomeDict`, which is marked `completed`.
"""

from typing import TypeVar, dataclass_transform

_Class = TypeVar("_Class")


@dataclass_transform(kw_only_default=True)
def completed(keywords: _Class) -> _Class:
    """Mark a TypedDict as called with its keys, as a dataclass is. It changes nothing."""
    return keywords
