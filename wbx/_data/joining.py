"""From the `Lifetimes` of several groups to those of one model, and back to a batch."""

from wbx._data import carried, groups
from wbx._data.lifetimes import Lifetimes
from wbx._errors import DataError
from wbx.schemes import Complete
from wbx.schemes._groups import GroupSchemes


def joined(parts: dict[str, Lifetimes]) -> Lifetimes:
    """Return the data of these groups as those of one model. They must be batches alike."""
    first, shapes = next(iter(parts.values())), {k: x.batch_shape for k, x in parts.items()}
    if len(set(shapes.values())) > 1:
        raise DataError(f"The groups must be batches of one shape, but theirs are {shapes}.")
    data = Lifetimes._of_table(groups.joined([x._table for x in parts.values()]), first.batch_shape)
    data._groups, data.labels, data._grid = tuple(parts), first.labels, first._grid
    data.notes = tuple(dict.fromkeys(note for part in parts.values() for note in part.notes))
    data._doubts = tuple(dict.fromkeys(x for part in parts.values() for x in part._doubts))
    if any(len(part._causes) > 1 for part in parts.values()):
        data.notes += ("The modes of failure were pooled: every failure counts alike.",)
    data._time_name, data.omitted = first._time_name, sum(x.omitted for x in parts.values())
    known = [x.scheme if x.scheme and x.scheme._pads else None for x in parts.values()]
    if any(part._ranked_scheme for part in parts.values()):
        complete = (Complete() if x._table.all_failed else None for x in parts.values())
        known = [scheme or other for scheme, other in zip(known, complete, strict=True)]
    elif None in known:  # The rows show as much as could be used.
        return data
    data.scheme = GroupSchemes(data._groups, None, tuple(known))
    return data


def apart(whole: Lifetimes) -> Lifetimes:
    """Return the data with any groups as samples of their own, along a last axis."""
    if not whole._groups:
        return whole
    if not whole.batch_shape:
        data = Lifetimes({name: whole[name] for name in whole._groups})
    else:
        table = groups.apart(whole._table, len(whole._groups))
        data = Lifetimes._of_table(table, (*whole.batch_shape, len(whole._groups)))
        data.scheme = carried.ranked_scheme([whole[name] for name in whole._groups])
    data.notes, data._doubts, data._time_name = whole.notes, whole._doubts, whole._time_name
    return data
