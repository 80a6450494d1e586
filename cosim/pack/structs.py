"""Mirrors of the structs and constants in c/image.h."""

import ctypes
from ctypes import c_double, c_int64, c_void_p

from cosim.master.stepping.structs import fields

PUT, PUT_CHANGES, PUT_TEXT, UNLESS, CALL, SETTLE, EXPECT_FAILURE = range(100, 107)
TYPE_FLAGS: dict[type, int] = {float: 1, int: 2, bool: 4}
FIXED, DERIVED = 8, 16


class Script(ctypes.Structure):
    _fields_ = fields((c_void_p, "first end"))


class Part(ctypes.Structure):
    _fields_ = fields(
        (c_void_p, "name token folder binary symbols categories cells"),
        (c_int64, "n_symbols n_categories version model period has_events can_roll_back can_serialize"),
        (c_double, "tolerance stop"),
        (c_int64 * 12, "blank"),
    )


class Variable(ctypes.Structure):
    _fields_ = fields(
        (c_void_p, "name refusal"),
        (Script, "write"),
        (c_int64, "flags length given shown"),
        (c_double, "start low high"),
    )


class Change(ctypes.Structure):
    _fields_ = fields((Script, "script"), (c_int64, "tick"))


class Deferral(ctypes.Structure):
    _fields_ = fields((c_void_p, "op"), (Script, "script"), (c_int64, "kind waiting"))


class Name(ctypes.Structure):
    _fields_ = fields((c_void_p, "text"), (c_int64, "slot"))


class System(ctypes.Structure):
    _fields_ = fields(
        (c_void_p, "kernel token build beyond labels all until_row after_row first_values before_look"),
        (c_void_p, "parts variables changes deferrals names live tunable"),
        (Script, "start outputs"),
        (c_int64, "n_values n_parts n_variables n_changes n_deferrals n_names n_live n_tunable last limit"),
    )
