"""Registers and settings that several chips have alike."""

from hotbed_motion.machine.tmc.registers import Register

COOLSTEP = "semin:4 _ seup:2 _ semax:4 _ sedn:2 seimin"
COOLSTEP_OFF = dict.fromkeys(("semin", "seup", "semax", "sedn", "seimin"), 0)
STALL_STATUS = "fsactive cs_actual:5 _:3 stallguard ot otpw s2ga s2gb ola olb stst"

BASICS = {
    "GSTAT": Register(0x01, "rw", "reset drv_err uv_cp"),
    "IHOLD_IRUN": Register(0x10, "w", "ihold:5 _:3 irun:5 _:3 iholddelay:4"),
    "TPOWERDOWN": Register(0x11, "w", "tpowerdown:8"),
    "TSTEP": Register(0x12, "r", "tstep:20"),
    "TPWMTHRS": Register(0x13, "w", "tpwmthrs:20"),
    "MSCNT": Register(0x6A, "r", "mscnt:10"),
    "MSCURACT": Register(0x6B, "r", "-cur_a:9 _:7 -cur_b:9"),
}
STALLGUARD2 = {
    "TCOOLTHRS": Register(0x14, "w", "tcoolthrs:20"),
    "THIGH": Register(0x15, "w", "thigh:20"),
    "COOLCONF": Register(0x6D, "w", f"{COOLSTEP} -sgt:7 _ sfilt"),
}
STEALTHCHOP2 = {
    "PWMCONF": Register(
        0x70,
        "w",
        "pwm_ofs:8 pwm_grad:8 pwm_freq:2 pwm_autoscale pwm_autograd freewheel:2"
        " pwm_meas_sd_enable pwm_dis_reg_stst pwm_reg:4 pwm_lim:4",
    ),
    "PWM_SCALE": Register(0x71, "r", "pwm_scale_sum:10 _:6 -pwm_scale_auto:9"),
    "PWM_AUTO": Register(0x72, "r", "pwm_ofs_auto:8 _:8 pwm_grad_auto:8"),
}
WAVE_TABLE = {
    **{f"MSLUT{n}": Register(0x60 + n, "w", f"mslut{n}:32") for n in range(8)},
    "MSLUTSEL": Register(0x68, "w", "w0:2 w1:2 w2:2 w3:2 x1:8 x2:8 x3:8"),
    "MSLUTSTART": Register(0x69, "w", "start_sin:8 _:8 start_sin90:8"),
}
_POWER_ON_WAVE = "AAAAB554 4A9554AA 24492929 10104222 FBFFFFFF B5BB777D 49295556 00404222"
SINE_WAVE = {f"mslut{n}": int(word, 16) for n, word in enumerate(_POWER_ON_WAVE.split())} | dict(
    w0=2, w1=1, w2=1, w3=1, x1=128, x2=255, x3=255, start_sin=0, start_sin90=247
)

# The TMC5160 and the TMC2240.
LATE_CHOPPER = {
    "CHOPCONF": Register(
        0x6C,
        "rw",
        "toff:4 hstrt:3 hend:4 fd3 disfdcc _ chm tbl:2 _ vhighfs vhighchm tpfd:4 mres:4"
        " intpol dedge diss2g diss2vs",
    ),
    "GLOBALSCALER": Register(0x0B, "w", "globalscaler:8"),
    "DRV_STATUS": Register(0x6F, "r", f"sg_result:10 _:2 s2vsa s2vsb stealth {STALL_STATUS}"),
}
LATE_DEFAULTS = {
    **SINE_WAVE,
    **COOLSTEP_OFF,
    **dict.fromkeys(("fd3", "disfdcc", "chm", "vhighfs", "vhighchm", "diss2g", "diss2vs"), 0),
    **dict.fromkeys(("pwm_freq", "freewheel", "pwm_grad", "sgt", "sfilt"), 0),
    **dict.fromkeys(("multistep_filt", "pwm_autoscale", "pwm_autograd"), 1),
} | dict(iholddelay=6, tpowerdown=10, tbl=2, toff=3, hend=2, hstrt=5, tpfd=4, pwm_reg=4, pwm_lim=12)
