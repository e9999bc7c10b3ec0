"""What the name of a column says that it is."""

import re
from collections.abc import Iterable

from bispoles.inputs.fields.points import POSITION, WEIGHT

POSITIONS = "positions"
VELOCITIES = "velocities"
_SCALARS = {
    **{f.format(a): a for a in POSITION for f in ("{}", "{}c", "pos{}", "{}pos", "position{}")},
    **{
        f.format(a): f"v{a}"
        for a in POSITION
        for f in ("v{}", "v{}c", "vel{}", "{}vel", "velocity{}")
    },
    **dict.fromkeys(("w", "weight", "weights"), WEIGHT),
}
_OWNER = "(halo|subhalo|group|galaxy|gal|particle)?"
_VECTORS = {
    POSITIONS: f"x|xyz|{_OWNER}(pos|positions?|coords?|coordinates)",
    VELOCITIES: f"v|vxyz|{_OWNER}(vel|velocity|velocities)",
}
_UNIT_SUFFIX = r"[_ ](h?inv_?|h)?c?([kmg]pc|km_?s)(_?h|_?over_h|_?per_h)?$"
_WEIGHT_LIKE = (
    r".*(weight|mass).*|w[a-z]?\d*|wei|.*wgt.*|(.*_)?wts?(_.*)?|w_.*|"
    r".*_w|w(fkp|sys|tot|comp|cp|noz).*|fkp|veto.*|m|m_?(vir|\d+\w*|star|halo|gas|tot)"
)
_OTHER_VECTORS = r".*(spin|angular|moment|acc|force|vel|disp|shape|axis|axes|colou?r|mag).*|[jl]"
_SKY = {
    "ra": r"ra(deg|j2000|icrs)?|rightascension|targetra",
    "dec": r"dec?(deg|j2000|icrs)?|declination|targetdec",
}
_ANGLES = {
    "ra": _SKY["ra"] + r"|ra(obs|gal|true|rad)|alpha|g?lon(gitude)?",
    "dec": _SKY["dec"] + r"|dec(obs|gal|true|rad)|delta|g?lat(itude)?",
}


def _plain(name: str) -> str:
    """The name without its case, its unit, and the number that some codes give it."""
    name = re.sub(r"\s*[\[(/].*|^\d+:", "", name.strip().lower())
    return re.sub(_UNIT_SUFFIX, "", name)


def bare(name: str) -> str:
    return re.sub(r"[\s_.]", "", _plain(name))


def role_of(name: str, width: int = 1) -> str | None:
    if width == 3:
        return next(
            (role for role, form in _VECTORS.items() if re.fullmatch(form, bare(name))), None
        )
    return _SCALARS.get(bare(name)) if width == 1 else None


def has_positions(widths: dict[str, int]) -> bool:
    roles = {role_of(name, width) for name, width in widths.items()}
    return POSITIONS in roles or roles >= set(POSITION)


def sky_columns(names: Iterable[str], coordinate: str) -> list[str]:
    return [name for name in names if re.fullmatch(_SKY[coordinate], bare(name))]


def angle_of(name: str) -> str | None:
    """Whether a name is that of a longitude, "ra", or of a latitude, "dec"."""
    return next((angle for angle, form in _ANGLES.items() if re.fullmatch(form, bare(name))), None)


def is_mass(name: str) -> bool:
    return "mass" in name.lower() or name.lower().startswith("m")


def is_sky(names: Iterable[str]) -> bool:
    return all(sky_columns(list(names), coordinate) for coordinate in _SKY)


def is_weight_like(name: str) -> bool:
    return bool(re.fullmatch(_WEIGHT_LIKE, _plain(name)))


def is_other_vector(name: str) -> bool:
    """Whether three numbers of this name are surely no position."""
    return role_of(name, 3) == VELOCITIES or bool(re.fullmatch(_OTHER_VECTORS, bare(name)))


def is_quantity(word: str) -> bool:
    """Whether a word of a comment looks like the name of a column."""
    known = role_of(word) or is_weight_like(word) or is_other_vector(word)
    return bool(known or sky_columns([word], "dec") or re.search(r"^\w\w?$|\w_\w|[a-z]\d$", word))


def are_numbered(names: list[str]) -> bool:
    """Whether these are the names that pandas, NumPy, astropy or R give to unnamed columns."""
    forms = ("{}", "f{}", "col{}", "V{}", "column_{}", "arr_{}")
    n = len(names)
    return any(names == [f.format(i) for i in range(k, k + n)] for f in forms for k in (0, 1))
