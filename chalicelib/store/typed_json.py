"""JSON for dataclasses, by their annotations.

pydantic's TypeAdapter gives the same result from the same engine, but importing it and building its schema
would add a seventh to a cold start. This knows only the types that we store.
"""

import dataclasses
import types
from datetime import datetime, time
from enum import Enum
from typing import Any, TypeAliasType, Union, get_args, get_origin, get_type_hints

from pydantic_core import CoreConfig, CoreSchema, SchemaSerializer, SchemaValidator, core_schema

_CONFIG = CoreConfig(ser_json_bytes="base64", val_json_bytes="base64")
_SIMPLE: dict[object, CoreSchema] = {
    str: core_schema.str_schema(),
    int: core_schema.int_schema(),
    float: core_schema.float_schema(),
    bool: core_schema.bool_schema(),
    bytes: core_schema.bytes_schema(),
    datetime: core_schema.datetime_schema(),
    time: core_schema.time_schema(),
}


def writer_and_reader(of: type) -> tuple[SchemaSerializer, SchemaValidator]:
    schema = _schema(of)
    return SchemaSerializer(schema, _CONFIG), SchemaValidator(schema, _CONFIG)


def _schema(hint: Any) -> CoreSchema:
    origin, arguments = get_origin(hint), get_args(hint)
    if isinstance(hint, TypeAliasType):
        return _schema(hint.__value__)
    if origin in (types.UnionType, Union) and arguments[1:] == (types.NoneType,):
        return core_schema.nullable_schema(_schema(arguments[0]))
    if origin is tuple and arguments[-1] is ...:
        return core_schema.tuple_schema([_schema(arguments[0])], variadic_item_index=0)
    if origin is tuple:
        return core_schema.tuple_schema(list(map(_schema, arguments)))
    if origin is dict:
        return core_schema.dict_schema(*map(_schema, arguments))
    if origin is None and issubclass(hint, Enum):
        return core_schema.enum_schema(hint, list(hint))
    if origin is None and issubclass(hint, tuple):
        return _named_tuple(hint)
    return _dataclass(hint) if dataclasses.is_dataclass(hint) else _SIMPLE[hint]


def _named_tuple(of: Any) -> CoreSchema:
    """The schema of a named tuple: a JSON list, which may lack the last members if they have defaults."""
    schemas = {name: _schema(hint) for name, hint in get_type_hints(of).items()}
    parameters = [
        core_schema.arguments_parameter(name, _or_default(schema, of._field_defaults.get(name, ...)))
        for name, schema in schemas.items()
    ]
    written: Any = core_schema.tuple_schema(list(schemas.values()))
    return core_schema.call_schema(core_schema.arguments_schema(parameters), of, serialization=written)


def _dataclass(of: Any) -> CoreSchema:
    hints, fields = get_type_hints(of), []
    for field in dataclasses.fields(of):
        default = field.default_factory() if callable(field.default_factory) else field.default
        schema = _or_default(_schema(hints[field.name]), ... if default is dataclasses.MISSING else default)
        fields.append(core_schema.dataclass_field(field.name, schema))
    return core_schema.dataclass_schema(
        of,
        core_schema.dataclass_args_schema(of.__name__, fields),
        [field["name"] for field in fields],
        post_init=hasattr(of, "__post_init__"),
        slots=hasattr(of, "__slots__"),
        config=_CONFIG,
    )


def _or_default(schema: CoreSchema, default: object) -> CoreSchema:
    return schema if default is ... else core_schema.with_default_schema(schema, default=default)
