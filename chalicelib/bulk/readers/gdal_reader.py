"""A program that prints one layer of a GeoPackage or a Shapefile as JSON.

It runs apart from the command because GDAL's drivers can be removed only for a whole process, and so that a
damaged file that crashes GDAL gives a message.
"""

import json
import math
import sys
import warnings
from typing import Any


def allow_only(driver: str) -> None:
    """Disables GDAL's other drivers, which would open the files and addresses that a disguised file names."""
    import pyogrio
    from pyogrio._ogr import _register_drivers

    others = ",".join(name for name in pyogrio.list_drivers() if name != driver)
    pyogrio.set_gdal_config_options({"GDAL_SKIP": others, "SHAPE_RESTORE_SHX": True})
    _register_drivers()
    if list(pyogrio.list_drivers()) != [driver]:
        raise RuntimeError("GDAL's other drivers could not be switched off")


def read_layer(path: str, layer: str | None, encoding: str | None, most: int) -> dict[str, Any]:
    from pyogrio import raw

    meta, _, shapes, fields = raw.read(
        path, layer=layer, encoding=encoding, max_features=most, datetime_as_string=True
    )
    return {
        "crs": meta["crs"],
        "fields": {
            name: [_value(each, str(kind)) for each in values.tolist()]
            for name, kind, values in zip(meta["fields"], meta["dtypes"], fields, strict=True)
        },
        "shapes": None if shapes is None else list(map(_geometry, shapes)),
    }


def _value(value: Any, kind: str) -> Any:
    """A field's value for JSON. A column of integers or booleans comes as floats if it has a null."""
    if isinstance(value, float):
        if not math.isfinite(value):
            return None
        if kind == "float32":
            return float(f"{value:.7g}")
        return int(value) if kind.startswith("int") else bool(value) if kind == "bool" else value
    if isinstance(value, bytes):
        return value.hex()
    return value if value is None or isinstance(value, str | int) else str(value)


def _geometry(wkb: bytes | None) -> Any:
    """GeoJSON, or a text that says what is wrong."""
    import shapely

    try:
        shape = shapely.from_wkb(wkb, on_invalid="fix")
    except (shapely.errors.ShapelyError, NotImplementedError) as error:
        return str(error)
    if shape is None or shape.is_empty:
        return wkb and shape is None and "is not well-formed"
    if shape.geom_type.startswith(("Multi", "Geometry")) and shapely.get_num_geometries(shape) == 1:
        shape = shapely.get_parts(shape)[0]  # a layer has one type, so a GIS wraps single shapes
    heights = shapely.get_coordinates(shape, include_z=True)[:, 2]
    has_heights = heights.any() and all(abs(each) < 1e9 for each in heights)
    return (shape if has_heights else shapely.force_2d(shape)).__geo_interface__


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    request = json.load(sys.stdin)
    try:
        allow_only(request.pop("driver"))
        answer = read_layer(**request)
    except (RuntimeError, ValueError) as error:
        answer = {"error": str(error)}
    sys.stdout.write(json.dumps(answer))
