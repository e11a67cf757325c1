"""GStreamer's RTSP server on a loopback port, showing a red field at 20 frames a second."""

import ctypes
import sys

LIBRARY = "libgstrtspserver-1.0.so.0"
PIPELINE = (
    b"( videotestsrc is-live=1 pattern=red ! video/x-raw,format=I420,width=160,height=120,"
    b"framerate=20/1 ! jpegenc ! rtpjpegpay name=pay0 )"
)


def call(name, *arguments):
    function = getattr(ctypes.CDLL(LIBRARY), name)
    function.restype = ctypes.c_void_p
    return ctypes.c_void_p(function(*arguments))


if __name__ == "__main__":
    call("gst_init", None, None)
    server, factory = call("gst_rtsp_server_new"), call("gst_rtsp_media_factory_new")
    call("gst_rtsp_server_set_address", server, b"127.0.0.1")
    call("gst_rtsp_server_set_service", server, sys.argv[1].encode())
    call("gst_rtsp_media_factory_set_launch", factory, PIPELINE)
    call("gst_rtsp_media_factory_set_protocols", factory, 4)  # over the TCP connection only
    mounts = call("gst_rtsp_server_get_mount_points", server)
    call("gst_rtsp_mount_points_add_factory", mounts, b"/beach", factory)
    call("gst_rtsp_server_attach", server, None)
    print("ready", flush=True)
    call("g_main_loop_run", call("g_main_loop_new", None, 0))
