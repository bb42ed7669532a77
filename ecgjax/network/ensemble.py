"""Several trained networks as one, whose probabilities are the mean of theirs."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import jax

from ecgjax.config import checking
from ecgjax.config.fields import Crop, Part
from ecgjax.network.network import Network, Variables

NAME = "ensemble"


def describe(members: Sequence[tuple[Part, Crop]]) -> Part:
    """The `architecture` of a saved model."""
    each = [{"model": model, "crop": dataclasses.asdict(crop)} for model, crop in members]
    return {"name": NAME, "members": each}


def members_of(architecture: Part) -> list[tuple[Part, Crop]]:
    """The reverse of `describe`; none for a single network, whatever its name."""
    members = architecture.get("members") if architecture["name"] == NAME else ()
    return [
        (checking.coerce(Part, each["model"], "model"), checking.parse(Crop, each["crop"]))
        for each in (members if isinstance(members, list | tuple) else ())
    ]


def joined(variables: Sequence[Variables]) -> Variables:
    return {"members": {str(i): each for i, each in enumerate(variables)}}


def variables_of(variables: Variables, member: int) -> Variables:
    return {"batch_stats": {}, "scaling": {}} | variables["members"][str(member)]


@dataclasses.dataclass(frozen=True)
class Ensemble(Network):
    """For prediction alone. It is shaped as its first member, and has no logits of its own."""

    members: tuple[Network, ...] = ()

    @classmethod
    def of(cls, members: Sequence[Network]) -> "Ensemble":
        shared = {
            field.name: getattr(members[0], field.name) for field in dataclasses.fields(Network)
        }
        return dataclasses.replace(cls(**shared), name=NAME, members=tuple(members))

    def probabilities(self, variables: Variables, inputs: Mapping[str, Any]) -> jax.Array:
        first, *others = (
            member.probabilities(variables_of(variables, i), inputs)
            for i, member in enumerate(self.members)
        )
        return sum(others, first) / len(self.members)

    def embeddings(self, variables: Variables, inputs: Mapping[str, Any]) -> jax.Array:
        members = enumerate(self.members)
        each = [member.embeddings(variables_of(variables, i), inputs) for i, member in members]
        return jax.numpy.concatenate(each, -1)
