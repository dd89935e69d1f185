"""Videos and folders give the pixels and the times that were written."""

import shutil
from pathlib import Path

import cv2
import numpy as np
import pytest
from astropy.io import fits
from PIL import Image

av = pytest.importorskip("av", reason="video needs the package av")

from startracker_ros import InputError
from startracker_ros.formats.footage import video
from startracker_ros.formats.footage.messages import ImageMessage
from startracker_ros.formats.footage.opening import open_clip, open_log
from startracker_ros.formats.footage.writer import writing_video
from startracker_ros.formats.messages.read import pixels_of

from filming import noise, write_log, write_ser, write_video
from scenes import DATE_NS  # 2026-05-28T20:26:40Z

MS = 10**6


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(path):
    clip = open_clip(Path(path))
    frames = [(frame.time_ns, pixels_of(ImageMessage(0, frame))) for frame in clip.frames()]
    return clip, [time_ns for time_ns, _ in frames], np.array([pixels for _, pixels in frames])


def counted(images):
    """Which frame of `noise` each is."""
    return [int(image[5].argmax()) for image in images]


def cut(path, share):
    path.write_bytes(path.read_bytes()[: int(path.stat().st_size * share)])
    return path


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize(("name", "codec"), [("a.mkv", "ffv1"), ("a.avi", "ffv1"), ("a.mov", "png")])
def test_lossless_video_is_read_to_the_bit(name, codec, dtype):
    images = noise(5, dtype, (33, 51))
    deep_png = codec == "png" and dtype == np.uint16
    clip, times_ns, found = read(write_video(name, images, None, codec, "gray16be" if deep_png else None))
    assert np.array_equal(found, images) and times_ns == [k * 100 * MS for k in range(5)]
    assert (clip.count, clip.span_ns, clip.damaged) == (5, (0, 400 * MS), False)


@pytest.mark.parametrize(
    ("name", "fourcc"), [("a.mp4", "mp4v"), ("a.avi", "MJPG"), ("a.avi", "FFV1"), ("a.avi", "I420")]
)
def test_opencvs_videos_read_as_opencv_reads_them(name, fourcc):
    writer = cv2.VideoWriter(name, cv2.VideoWriter_fourcc(*fourcc), 25, (64, 48))
    for number in range(6):
        writer.write(np.tile(np.linspace(number, 250, 64).astype(np.uint8)[:, None], (48, 1, 3)))
    writer.release()
    clip, times_ns, found = read(name)
    reader = cv2.VideoCapture(name)
    expected = np.array([reader.read()[1].mean(axis=2) for _ in range(6)])
    assert times_ns == [k * 40 * MS for k in range(6)] and not clip.damaged
    assert np.abs(found / (3 if fourcc == "FFV1" else 1) - expected).max() < 3


@pytest.mark.parametrize("name", ["a.mp4", "a.mov", "a.mkv"])
def test_a_variable_frame_rate_survives_reordered_frames(name):
    times_ms = np.cumsum(np.random.default_rng(1).integers(20, 90, 12)) - 20
    coding = {"crf": "5", "x264-params": "bframes=3:b-adapt=0:scenecut=0"}
    write_video(name, noise(12), times_ms, "libx264", "yuv420p", coding=coding, creation_time="2026-05-28T20:26:40Z")
    clip, times_ns, found = read(name)
    assert np.diff(times_ns) == pytest.approx(np.diff(times_ms) * MS, abs=1e5) and counted(found) == list(range(12))
    assert clip.date_ns == DATE_NS and not clip.damaged


def test_reordered_frames_in_an_avi_are_evenly_timed():
    coding = {"crf": "5", "x264-params": "bframes=3:b-adapt=0:scenecut=0"}
    _, times_ns, found = read(write_video("a.avi", noise(12), None, "libx264", "yuv420p", coding=coding))
    assert set(np.diff(times_ns)) == {100 * MS} and counted(found) == list(range(12))


@pytest.mark.parametrize(("pix_fmt", "top"), [("yuv420p", 255), ("yuv422p10le", 1023)])
def test_limited_range_is_expanded_so_that_black_is_zero(pix_fmt, top):
    ramp = np.tile(np.arange(256, dtype=np.uint8)[:, None], (16, 1, 3))
    found = read(write_video("a.mkv", [ramp], pix_fmt=pix_fmt))[2][0]
    assert found[0] == pytest.approx(np.arange(256) * top / 255, abs=top / 200) and found[0, 0] == 0


@pytest.mark.parametrize(
    ("name", "codec", "options"),
    [
        ("a.avi", "ffv1", {}),
        ("a.mkv", "ffv1", {}),
        ("a.mov", "png", {"movflags": "faststart"}),
        ("a.mov", "png", {"movflags": "frag_every_frame+empty_moov"}),
    ],
)
def test_a_cut_video_yields_its_whole_frames_and_warns_once(name, codec, options, caplog):
    images = noise(30)
    assert not open_clip(write_video(name, images, None, codec, options=options)).damaged
    clip, _, found = read(cut(Path(name), 0.61))
    assert 12 < len(found) < 20 and np.array_equal(found, images[: len(found)])
    assert clip.damaged and clip.count == len(found) and caplog.text.count("truncated") == 1


def test_an_mp4_without_its_index_names_the_cause():
    with pytest.raises(InputError, match="before its index"):
        read(cut(write_video("a.mp4", noise(30), None, "mpeg4", "yuv420p"), 0.5))


def test_a_name_is_only_ever_a_local_file():
    images = noise(2)
    write_video("a.avi", images)
    Path("list.mp4").write_text("ffconcat version 1.0\nfile a.avi\n")
    with pytest.raises(InputError, match="no known video"):
        read("list.mp4")
    with pytest.raises(InputError, match="no such file"):
        read("concat:a.avi|a.avi")
    assert np.array_equal(read(shutil.copy("a.avi", "concat:b.avi|%03d.avi"))[2], images)


@pytest.mark.parametrize("name", ["a.avi", "a.mkv", "a.mov", "a.ser"])
def test_garbled_bytes_give_frames_or_a_clear_error(name):
    codec = "png" if name == "a.mov" else "ffv1"
    whole = (write_ser(name, noise(4)) if name == "a.ser" else write_video(name, noise(4), None, codec)).read_bytes()
    random, refused = np.random.default_rng(2), 0
    for _ in range(25):
        data = np.frombuffer(whole, np.uint8).copy()
        data[random.integers(12, random.choice([60, 600, len(data)]), 6)] = random.integers(0, 256, 6)
        Path(name).write_bytes(data.tobytes())
        try:
            assert all(frame.load().ndim == 2 for frame in open_clip(Path(name)).frames())
        except InputError as error:
            refused += name in str(error) and ";" in str(error)
    assert refused < 25


@pytest.mark.parametrize("flag", [0, 1])
@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("shift", [0, 4])
def test_a_sers_byte_order_is_found_whatever_its_flag_says(order, flag, shift):
    images, stamps_ns = [image >> 4 << shift for image in noise(3, np.uint16)], [DATE_NS, DATE_NS + 100, DATE_NS + MS]
    clip, times_ns, found = read(write_ser("a.ser", images, stamps_ns, order=order, flag=flag))
    assert np.array_equal(found, images) and times_ns == stamps_ns and clip.date_ns == DATE_NS


def test_ffmpeg_reads_the_tests_ser_alike():
    images = noise(3)
    with av.open(str(write_ser("a.ser", images))) as source:
        assert np.array_equal([frame.to_ndarray() for frame in source.decode()], read("a.ser")[2])


def test_a_sers_colours_and_mosaic_become_grey():
    colours = noise(2, shape=(34, 50, 3))
    assert np.array_equal(read(write_ser("a.ser", colours, colour=101))[2], np.sum(colours, axis=3))
    flat = np.tile(np.array([[900, 500], [500, 100]], np.uint16), (8, 8))
    assert np.ptp(read(write_ser("a.ser", [flat], colour=9))[2]) == 0


def test_a_sers_trailer_in_local_time_is_put_in_utc():
    local_ns = DATE_NS + 7200 * 10**9
    path = write_ser("a.ser", noise(2), [local_ns + MS, local_ns + 2 * MS], local_ns=local_ns, utc_ns=DATE_NS)
    assert read(path)[1] == [DATE_NS + MS, DATE_NS + 2 * MS]


def test_a_cut_or_unclosed_ser_yields_what_it_holds():
    images, stamps_ns = noise(6), [DATE_NS + k * MS for k in range(6)]
    whole = write_ser("a.ser", images, stamps_ns).read_bytes()
    Path("a.ser").write_bytes(whole[:-20])
    clip, times_ns, _ = read("a.ser")
    assert clip.damaged and times_ns == stamps_ns
    for path, count in (cut(Path("a.ser"), 0.6), 3), (write_ser("b.ser", images, listed=0), 6):
        clip, _, found = read(path)
        assert clip.damaged and clip.span_ns is None and np.array_equal(found, images[:count])


def test_a_ser_past_the_size_limit_is_refused_by_its_header():
    data = bytearray(write_ser("a.ser", noise(1)).read_bytes())
    data[26:34] = (50_000).to_bytes(4, "little") * 2
    Path("a.ser").write_bytes(data)
    with pytest.raises(InputError, match="over the limit"):
        read("a.ser")


def folder_of(names, folder="frames"):
    Path(folder).mkdir(parents=True)
    for name, image in zip(names, noise(len(names)), strict=True):
        cv2.imwrite(f"{folder}/{name}.png", image)
    return folder


@pytest.mark.parametrize(
    ("names", "first_ns"),
    [
        ("1780000000000000000 1780000000500000000 1780000001000000000", DATE_NS),
        ("cam1_1780000000000000 cam1_1780000000500000 cam1_1780000001000000", DATE_NS),
        ("1780000000000 1780000000500 1780000001000", DATE_NS),
        ("1780000000.0 1780000000.5 1780000001.0", DATE_NS),
        ("1780000000_000000000 1780000000_500000000 1780000001_000000000", DATE_NS),
        ("50000000 550000000 1050000000", 50 * MS),
        ("1780000000000 1780500000000 1781000000000", 1_780_000 * MS),
        ("9.500000 10.000000 10.500000", 9500 * MS),
        ("IMG_20260528_202640_000 IMG_20260528_202640_500 IMG_20260528_202641_000", DATE_NS),
        ("2026-05-28T20-26-40.0 2026-05-28T20-26-40.5 2026-05-28T20-26-41.0", DATE_NS),
        ("20260528202640000 20260528202640500 20260528202641000", DATE_NS),
        ("clip_0_03_59.500000 clip_0_04_00.000000 clip_0_04_00.500000", 239_500 * MS),
        ("img_21-59-59.500 img_22-00-00.000 img_22-00-00.500", 79_199_500 * MS),
        ("img_23-59-59.500 img_00-00-00.000 img_00-00-00.500", 86_399_500 * MS),
        ("28_05_26_21_59_59.500 28_05_26_22_00_00.000 28_05_26_22_00_00.500", 79_199_500 * MS),
        ("cam1_21_59_59_500 cam1_22_00_00_000 cam1_22_00_00_500", 79_199_500 * MS),
        ("21.59.59.500 22.00.00.000 22.00.00.500", 79_199_500 * MS),
        ("21h59m59.5s 22h00m00.0s 22h00m00.5s", 79_199_500 * MS),
        ("215959.500 220000.000 220000.500", 79_199_500 * MS),
        ("215959.500 215960.000 215960.500", 215_959_500 * MS),
        ("2026-05-28_8.26.40.0PM 2026-05-28_8.26.40.5PM 2026-05-28_8.26.41.0PM", DATE_NS),
        ("clip_03_59.500 clip_04_00.000 clip_04_00.500", 239_500 * MS),
        ("frame_01_10.000 frame_02_10.500 frame_03_11.000", 10_000 * MS),
        ("a_59.500 b_00.000 b_00.500", None),
        ("21_10_20_01 21_10_20_02 21_10_20_03", None),
        ("20260528_202640_001 20260528_202640_002 20260528_202640_003", None),
        ("frame9 frame10 frame11", None),
        ("20260528_202640_0001 20260528_202640_0002 20260528_202640_0003", None),
    ],
)
def test_names_give_times_or_only_an_order(names, first_ns):
    clip, times_ns, found = read(folder_of(names.split()))
    assert times_ns == [first_ns and first_ns + k * 500 * MS for k in range(3)] and counted(found) == [0, 1, 2]
    assert clip.span_ns == (first_ns and (first_ns, first_ns + 1000 * MS))


def test_times_that_contradict_the_order_of_the_names_are_said_to(caplog):
    assert counted(read(folder_of([f"b_{DATE_NS}", f"a_{DATE_NS + 10 * MS}"]))[2]) == [0, 1]
    assert f"put b_{DATE_NS} before a_" in caplog.text
    assert "put b_00.000 before a_59.500" in read(folder_of(["a_59.500", "b_00.000"], "other"))[0].untimed
    caplog.clear()
    assert counted(read(folder_of(["1780000000.25", "1780000000.5"], "third"))[2]) == [0, 1] and not caplog.text


def test_an_image_with_no_stamp_among_stamped_ones_is_left_out(caplog):
    assert counted(read(folder_of([DATE_NS, DATE_NS + MS * 10, "dark"]))[2]) == [0, 1] and "dark.png" in caplog.text


def test_fits_and_exif_headers_give_times_finer_than_a_second():
    for folder in "fits", "exif":
        Path(folder).mkdir()
    for number, image in enumerate(noise(3)):
        fits.writeto(f"fits/{number}.fits", image, fits.Header({"DATE-OBS": f"2026-05-28T20:26:40.{number}5"}))
        exif = Image.Exif()
        exif[0x8769] = {0x9003: "2026:05:28 22:26:40", 0x9011: "+02:00", 0x9291: f"{number}5"}
        Image.fromarray(image).save(f"exif/{number}.jpg", exif=exif)
    assert read("fits")[1] == read("exif")[1] == [DATE_NS + ms * MS for ms in (50, 150, 250)]


@pytest.mark.parametrize("given", ["set", "set/mav0", "set/mav0/cam0", "set/mav0/cam0/data"])
def test_the_euroc_layout_is_found_from_any_level(given):
    folder_of(["b", "a"], "set/mav0/cam0/data")
    Path("set/mav0/cam0/data.csv").write_text(
        f"#timestamp [ns],filename\r\n{DATE_NS + 1},b.png\r\n{DATE_NS + MS},a.png\r\n"
    )
    Path("set/mav0/imu0").mkdir()
    write_log("set/mav0/imu0/data.csv", [0, 0.01], np.eye(3)[:2])
    clip, times_ns, found = read(given)
    assert times_ns == [DATE_NS + 1, DATE_NS + MS] and counted(found) == [0, 1]
    assert {open_log(name, clip).path.parent.name for name in (None, "set", "set/mav0", "set/mav0/imu0")} == {"imu0"}


@pytest.mark.parametrize("name", ["a.mp4", "a.MOV", "a.mkv", "a.avi"])
def test_opencv_plays_the_videos_that_we_write(name):
    with writing_video(name) as write:
        for number, shape in enumerate([(33, 51), (33, 51), (20, 20), (33, 51)] * 5):
            write(DATE_NS + number * 40 * MS, np.full((*shape, 3), (40, 10 * number, 200), np.uint8))
    reader = cv2.VideoCapture(name)
    for number in range(20):
        picture = reader.read()[1]
        assert picture.shape == (34, 52, 3) and picture[10, 10] == pytest.approx([40, 10 * number, 200], abs=8)
        assert reader.get(cv2.CAP_PROP_POS_MSEC) == pytest.approx(40 * number)
    assert not reader.read()[0]


def test_a_failed_run_keeps_the_earlier_video():
    def fail():
        with writing_video("a.mp4") as write:
            for number in range(3):
                write(number * MS, np.zeros((16, 16, 3), np.uint8))
            raise KeyboardInterrupt

    Path("a.mp4").write_text("earlier")
    with pytest.raises(KeyboardInterrupt):
        fail()
    assert Path("a.mp4").read_text() == "earlier" and len(list(Path().iterdir())) == 1


@pytest.mark.parametrize(
    ("heading", "unit_ns"),
    [
        ("#timestamp [us]", 10**3),
        ("timestamp [ms]", 10**6),
        ("time (s)", 10**9),
        ("timestamp_us", 10**3),
        ("time", 10**9),
    ],
)
@pytest.mark.parametrize("start_ns", [7000 * MS, DATE_NS])
def test_an_index_has_its_own_unit_and_survives_a_bad_cell(heading, unit_ns, start_ns, caplog):
    times_ns = [start_ns + k * 250 * MS for k in range(3)]
    rows = [f"{ns / unit_ns!r},{name}.png" for ns, name in zip(times_ns, "cba", strict=True)]
    folder_of("cbad", "cam0/data")
    Path("cam0/data.csv").write_text("\n".join([f"{heading},filename", *rows, "oops,d.png"]))
    _, found_ns, found = read("cam0")
    assert found_ns == times_ns and counted(found) == [0, 1, 2] and "line 5" in caplog.text


@pytest.mark.parametrize(("name", "codec"), [("a.mkv", "ffv1"), ("a.avi", "ffv1"), ("a.mov", "png")])
def test_a_video_past_the_size_limit_is_not_called_damaged(name, codec, monkeypatch):
    monkeypatch.setattr("startracker_ros.vision.centroid.frames.MOST_PIXELS", 1000)
    monkeypatch.setitem(video._LIMITS, "max_pixels", "1000")
    with pytest.raises(InputError, match="50x34 is over the limit"):
        read(write_video(name, noise(2), None, codec))
