"""IMU logs as loggers, phones and spreadsheets save them."""

import contextlib
import struct
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from startracker_ros import InputError
from startracker_ros.formats.footage.imu_log import ImuLog, Layout

STAMPS_NS = np.arange(40) * 5_000_000
RATES = np.random.default_rng(0).normal(0, 0.05, (40, 3)).round(6)
PUSHES = np.tile([0.0, 5.88399, 7.84532], (40, 1))
DEGREE = np.pi / 180


@pytest.fixture
def read(tmp_path):
    def run(text, encoding="utf-8"):
        (tmp_path / "log.csv").write_bytes(text.encode(encoding))
        run.log = ImuLog(tmp_path / "log.csv")
        return [None if part[0] is None else np.concatenate(part) for part in zip(*run.log.samples(), strict=True)]

    return run


def table(header, *columns):
    rows = [",".join(map(repr, row)) for row in np.column_stack(columns).tolist()]
    return "\n".join([*filter(None, [header]), *rows, ""])


CLEAN = table("t,gx,gy,gz", STAMPS_NS / 1e9, RATES)


@pytest.mark.parametrize(
    ("header", "unit_ns", "unit_rad_s"),
    [
        ("#timestamp [ns],w_RS_S_x [rad s^-1],w_RS_S_y [rad s^-1],w_RS_S_z [rad s^-1]", 1, 1),
        ('"Time (s)","Gyroscope x (rad/s)","Gyroscope y (rad/s)","Gyroscope z (rad/s)"', 1e9, 1),
        ("time_ms,gyro_x_dps,gyro_y_dps,gyro_z_dps", 1e6, DEGREE),
        ("stamp_ns,wx_rad_s,wy_rad_s,wz_rad_s", 1, 1),
        ("Time [µs],GyrX [°/s],GyrY [°/s],GyrZ [°/s]", 1e3, DEGREE),
        ("time (us), gyroADC[0] (deg/s), gyroADC[1] (deg/s), gyroADC[2] (deg/s)", 1e3, DEGREE),
        ("%time,field.angular_velocity.x,field.angular_velocity.y,field.angular_velocity.z", 1, 1),
        ("millis,omega_x [deg/h],omega_y [deg/h],omega_z [deg/h]", 1e6, DEGREE / 3600),
        ("timestamp,xgyro,ygyro,zgyro", 1e3, 1),
        ("seconds_elapsed,x,y,z", 1e9, 1),
        ("t,gx,gy,gz\nms,deg/s,deg/s,deg/s", 1e6, DEGREE),
        ("", 1e6, 1),
    ],
)
def test_headings_give_the_columns_and_their_units(read, header, unit_ns, unit_rad_s):
    stamps_ns, rates, pushes = read(table(header, STAMPS_NS / unit_ns, RATES / unit_rad_s))
    assert np.array_equal(stamps_ns, STAMPS_NS) and rates == pytest.approx(RATES) and pushes is None


def test_an_unstated_time_unit_is_worked_out_for_any_clock_and_rate(read):
    random = np.random.default_rng(3)
    for _ in range(60):
        start_s, unit_s = random.choice([0, -3, 1700, 2e5, 1.78e9]), random.choice([1, 1e-3, 1e-6, 1e-9])
        times_s = start_s + (np.arange(40) + random.uniform(-0.2, 0.2, 40)) / np.exp(
            random.uniform(*np.log([10, 8000]))
        )
        assert read(table("time,gx,gy,gz", times_s / unit_s, RATES))[0] / 1e9 == pytest.approx(times_s, abs=1e-6, rel=0)


def test_gyroflows_log_is_scaled_and_dated_by_its_header(read):
    header = "GYROFLOW IMU LOG\nversion,1.3\nid,logger\norientation,YxZ\ntimestamp,1780000000\n"
    header += "tscale,0.001\ngscale,0.000001\nascale,0.0005\nt,gx,gy,gz,ax,ay,az"
    stamps_ns, rates, pushes = read(table(header, STAMPS_NS / 1e6, RATES * 1e6, PUSHES / 9.80665 * 2000))
    assert np.array_equal(stamps_ns, STAMPS_NS) and rates == pytest.approx(RATES) and pushes == pytest.approx(PUSHES)
    assert read.log.zero_date_ns == 1_780_000_000 * 10**9


@pytest.mark.parametrize("header", ["", "time,acc_x [g],acc_y [g],acc_z [g],gyro_x,gyro_y,gyro_z"])
def test_an_accelerometer_in_g_may_come_first(read, header):
    _, rates, pushes = read(table(header, STAMPS_NS, PUSHES / 9.80665, RATES))
    assert rates == pytest.approx(RATES) and pushes == pytest.approx(PUSHES)


def test_times_may_be_dates(read):
    rows = [f"2026-05-28T22:26:40.{k:02}+02:00,1,2,3" for k in range(3)]
    assert read("\n".join(["time,gx,gy,gz", *rows]))[0] - 1_780_000_000 * 10**9 == pytest.approx([0, 1e7, 2e7], abs=500)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.replace(",", ";").replace(".", ",").replace("\n", "\r\n"),
        lambda text: "Essai n° 3\n\n# a comment\n" + text.replace(",", "\t").replace("\n", "\n\n# more\n", 2),
        lambda text: text.replace(",", "   ").replace("\n", "\r").upper(),
        lambda text: '"' + text.strip().replace(",", '","').replace(".", ",").replace("\n", '"\n"') + '"',
        lambda text: text.replace("\n", ",\n") + ",,,,\n" + "\0" * 30_000,
    ],
)
def test_a_log_as_people_save_it_reads_like_a_clean_one(read, saved, encoding, caplog):
    stamps_ns, rates, _ = read(saved(CLEAN), encoding)
    assert np.array_equal(stamps_ns, STAMPS_NS) and np.array_equal(rates, RATES) and not caplog.text


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8"])
def test_degrees_and_microseconds_survive_a_code_page(read, encoding):
    stamps_ns, rates, _ = read(table("t (µs),gx (°/s),gy (°/s),gz (°/s)", STAMPS_NS / 1e3, RATES / DEGREE), encoding)
    assert np.array_equal(stamps_ns, STAMPS_NS) and rates == pytest.approx(RATES)


@pytest.mark.parametrize("mark", ",.")
def test_whole_counts_may_have_a_thousands_separator(read, mark):
    rows = (f"{k:,};{k * 2 - 1300:,};7;0".replace(",", mark) for k in range(1100))
    stamps_ns, rates, _ = read("\n".join(["t;gx;gy;gz", *rows]))
    assert np.array_equal(stamps_ns, np.arange(1100) * 10**6) and np.array_equal(rates[:, 0], range(-1300, 900, 2))


def test_a_cut_or_garbled_row_is_left_out_with_a_warning(read, caplog):
    assert np.array_equal(read(CLEAN[:-15])[1], RATES[:-1]) and "cut off in line 41" in caplog.text
    assert len(read(CLEAN.replace("\n0.01,", "\n0.0?1,"))[0]) == 39 and "line 4" in caplog.records[-1].message


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (CLEAN.replace("gx,gy,gz", "roll,pitch,yaw"), "head them t, gx, gy and gz"),
        (CLEAN.replace("gx,gy,gz", "ax,ay,az"), "head them t, gx, gy and gz"),
        (CLEAN.replace(".", ","), "line 2: has 8 cells"),
        ("t,gx,gy,gz\n", "fewer than two samples"),
        ("t,gyro_x,gyro_y,gyro_z\n0,1,2,\n5,1,2,\n", "the column gyro_z holds no numbers"),
        ("t,gx,gy,gz\n,1,2,3\n,1,2,3\n", "the column t holds no numbers"),
        ("t,gx,gy,gz\n" + "1.78E+18,0,0,0\n" * 9, "all their digits"),
        (CLEAN + "-5,0,0,0\n", "line 42: the time jumps back"),
        (CLEAN + "1e300,0,0,0\n", "line 42: the time is too large"),
        ("tscale,soon\n" + CLEAN, "tscale is 'soon'"),
        ("t,gx,gy,gz\n" + "5/6/2026 21:30:00,0,0,0\n" * 3, "write it like 2026-05-28"),
        ("x" * 30_000, "line of over"),
    ],
    ids=range(12),
)
def test_a_log_that_cannot_be_used_says_why(read, text, said):
    with pytest.raises(InputError, match=said):
        read(text)


def test_a_log_past_the_limit_is_refused_by_its_size(tmp_path):
    with (tmp_path / "log.csv").open("wb") as file:
        file.truncate(2001 * 10**6)
    with pytest.raises(InputError, match="over the limit"):
        ImuLog(tmp_path / "log.csv")


def test_memory_does_not_grow_with_the_log(tmp_path):
    def peak_bytes(count):
        path = Path(tmp_path, "log.csv")
        path.write_text("t,gx,gy,gz\n" + "".join(f"{k},0.1,0.2,0.3\n" for k in range(count)))
        tracemalloc.start()
        assert sum(len(block.rates) for block in ImuLog(path).samples()) == count
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    assert peak_bytes(13_000) < 1.1 * peak_bytes(6200)


def test_every_shared_log_holds_the_same_samples(shared):
    for path in sorted((shared / "inputs/gyro_logs").iterdir()):
        ((stamps_ns, rates, _),) = ImuLog(path).samples()
        assert np.array_equal(stamps_ns - stamps_ns[0], STAMPS_NS), path
        assert rates == pytest.approx(np.tile([0.1, 0.2, 0.3], (40, 1))), path


@pytest.mark.parametrize("other", ["gyro_bias_{}", "gyro_{}_std", "angular_velocity_covariance_{}", "gyro_offset_{}"])
@pytest.mark.parametrize("axes", ["xyz", "012"])
def test_no_other_quantity_is_taken_for_the_rates(read, other, axes):
    header = "t," + ",".join(map(other.format, axes))
    assert read(table(header + ",wx,wy,wz", STAMPS_NS, RATES + 1, RATES))[1] == pytest.approx(RATES)
    with pytest.raises(InputError, match="--imu-columns"):
        read(table(header, STAMPS_NS, RATES))


@pytest.mark.parametrize(
    ("header", "unit_ns"), [("stamp.sec,stamp.nanosec", 1), ("secs,nsecs", 1), ("tv_sec,tv_usec", 1000), ("echo", 1)]
)
def test_seconds_and_their_fraction_make_one_exact_stamp(read, header, unit_ns):
    stamps_ns = 1_780_000_000_900_001_000 + STAMPS_NS
    rows = [(ns // 10**9, ns % 10**9 // unit_ns, *rate) for ns, rate in zip(stamps_ns, RATES, strict=True)]
    if header == "echo":  # as `ros2 topic echo --csv` writes an Imu
        rows = [(*row[:2], "imu", *[0.0] * 13, *row[2:], *[0.0] * 9, *PUSHES[0], *[0.0] * 9) for row in rows]
    found = read("\n".join([f"{header},gx,gy,gz"] * (header != "echo") + [",".join(map(str, row)) for row in rows]))
    assert np.array_equal(found[0], stamps_ns) and np.array_equal(found[1], RATES)


def test_the_fraction_may_stand_anywhere_and_a_time_may_come_in_two_units(read):
    stamps_ns = STAMPS_NS + 1_900_000_000
    for header, first, last in [
        ("stamp.nanosec,gx,gy,gz,stamp.sec", stamps_ns % 10**9, stamps_ns // 10**9),
        ("time_s,gx,gy,gz,time_ms", stamps_ns / 1e9, stamps_ns / 1e6),
        ("time_s,gx,gy,gz,time_ms", stamps_ns // 10**9, stamps_ns / 1e6),
    ]:
        assert np.array_equal(read(table(header, first, RATES, last))[0], stamps_ns)


@pytest.mark.parametrize(
    ("header", "unit_ns", "size"),
    [("micros", 1e3, 2**32), ("SampleTimeFine", 1e5, 2**32), ("// Update Rate: 200.0Hz\nPacketCounter", 5e6, 2**16)],
)
def test_a_clock_or_a_counter_may_wrap(read, header, unit_ns, size):
    stamps_ns = np.delete(STAMPS_NS, 7)  # a sample is lost, too
    found = read(table(f"{header},gx,gy,gz", ((stamps_ns - STAMPS_NS[20]) / unit_ns) % size, RATES[1:]))[0]
    assert np.array_equal(found - found[0], stamps_ns)


@pytest.mark.parametrize("title", ["", "first try, 200 Hz", "roof,,,"])
def test_bare_numbers_may_have_a_title_and_their_time_last(read, title):
    stamps_ns, rates, _ = read(table(title, RATES, STAMPS_NS / 1e6))
    assert np.array_equal(stamps_ns, STAMPS_NS) and np.array_equal(rates, RATES)


@pytest.mark.parametrize("date", [1_780_000_000, 1_780_000_000_000, 1_780_000_000_000_000])
def test_a_gcsvs_date_may_be_in_any_unit(read, date):
    read(f"timestamp,{date}\n{CLEAN}")
    assert read.log.zero_date_ns == 1_780_000_000 * 10**9


@pytest.mark.parametrize(
    ("header", "layout"),
    [
        ("a,b,c,d,e", Layout(["e", "B", "c", "d"], 10**7, DEGREE)),
        ("", Layout(["5", "2", "3", "4"], 10**7, DEGREE)),
        ("t [s],gx [rad/s],gy,gz,n", Layout((), None, DEGREE, 200)),
        ("t,p (deg/s),q (deg/s),r (deg/s),n", Layout(["p", "q", "r"], rate_hz=200)),
        ("t,p (deg/s),q (deg/s),r (deg/s),n", Layout(["2", "3", "4"], rate_hz=200)),
    ],
)
def test_the_user_overrules_the_columns_the_units_and_the_rate(tmp_path, header, layout):
    (tmp_path / "log.csv").write_text(table(header, np.zeros(40), RATES / DEGREE, STAMPS_NS / 1e7))
    log = ImuLog(tmp_path / "log.csv", layout)
    ((stamps_ns, rates, _),) = log.samples()
    assert np.array_equal(stamps_ns, STAMPS_NS) and rates == pytest.approx(RATES)
    assert log.description().endswith("in deg/s; 40 samples at 200 Hz")


def test_px4s_binary_log_is_read_and_dated_by_its_receiver(tmp_path):
    pytest.importorskip("pyulog", reason="needs the extra `px4`")

    def part(kind, body):  # by PX4's description of the ULog format
        return struct.pack("<Hc", len(body), kind) + body

    data = b"ULog\x01\x12\x35\x01" + bytes(8) + part(b"B", bytes(40))
    data += part(b"F", b"sensor_combined:uint64_t timestamp;float[3] gyro_rad;float[3] accelerometer_m_s2;")
    data += part(b"F", b"sensor_gps:uint64_t timestamp;uint64_t time_utc_usec;")
    data += part(b"A", b"\0\0\0sensor_combined") + part(b"A", b"\0\1\0sensor_gps")
    data += part(b"D", struct.pack("<HQQ", 1, 9 * 10**6, 1_780_000_009 * 10**6))
    for stamp_ns, rate, push in zip(STAMPS_NS, RATES, PUSHES, strict=True):
        data += part(b"D", struct.pack("<HQ6f", 0, 10**7 + stamp_ns // 1000, *rate, *push))
    (tmp_path / "a.ulg").write_bytes(data)
    log = ImuLog(tmp_path / "a.ulg")
    ((stamps_ns, rates, pushes),) = log.samples()
    assert np.array_equal(stamps_ns, 10**10 + STAMPS_NS) and log.zero_date_ns == 1_780_000_000 * 10**9
    assert rates == pytest.approx(RATES) and pushes == pytest.approx(PUSHES)
    for length in range(8, 330, 7):
        (tmp_path / "a.ulg").write_bytes(data[:length])
        with contextlib.suppress(InputError):
            assert ImuLog(tmp_path / "a.ulg").count < 40
