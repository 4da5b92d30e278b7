"""What lets an editor complete keywords that a TypedDict declares.

mypy and Pyright read `**keywords: Unpack[SomeDict]`, and Jedi does not. In source files it follows
`**keywords` into the calls that they are passed to, and it knows the keywords of a dataclass. So a
public function passes its keywords on to a call of `SomeDict`, which is marked `completed`. In a
notebook it reads a live function's signature, which `spell_out` completes.
"""

from collections.abc import Callable
from inspect import Parameter, signature
from types import NoneType
from typing import Any, TypeVar, Unpack, dataclass_transform, get_args, get_origin

_Class = TypeVar("_Class")


@dataclass_transform(kw_only_default=True)
def completed(keywords: _Class) -> _Class:
    """Mark a TypedDict as called with its keys, as a dataclass is. It changes nothing."""
    return keywords


def spell_out(function: Callable[..., Any]) -> None:
    """Put the keys that it unpacks, if any, in the signature that notebooks and `help` show."""
    stated = signature(function)
    parameters = list(stated.parameters.values())
    if parameters and get_origin(parameters[-1].annotation) is Unpack:
        (keywords,) = get_args(parameters.pop().annotation)
        for name, hint in keywords.__annotations__.items():
            default = None if NoneType in get_args(hint) else ...
            parameters.append(Parameter(name, Parameter.KEYWORD_ONLY, default=default))
        vars(function)["__signature__"] = stated.replace(parameters=parameters)
