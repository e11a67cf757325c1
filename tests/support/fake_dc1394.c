/* A stand-in for libdc1394, compiled against its real headers: two cameras on a bus whose clock
 * runs 200 ppm fast and wraps a second after start, and whose frames come up to 20 ms late.
 *
 * Shutters close on multiples of the frame interval since 1970. After the four bytes of bus time,
 * a frame holds the big-endian 16-bit numbers 258, 259, ... Every frame numbered 7 modulo 10 is
 * corrupt if $FAKE_DC1394_CORRUPT is set. A triggered camera sends nothing.
 */
#include <dc1394/dc1394.h>
#include <math.h>
#include <stdlib.h>
#include <sys/timerfd.h>
#include <time.h>
#include <unistd.h>

#define C dc1394camera_t *c
#define F dc1394feature_t f
#define MODE dc1394video_mode_t mode
#define CALL(name, arguments, body) \
    dc1394error_t dc1394_##name arguments { body; return DC1394_SUCCESS; }
#define AT(f) [f - DC1394_FEATURE_MIN]

static const uint64_t GUIDS[] = {0x00b09d0100000001, 0x000a470100000002};
static uint32_t values[DC1394_FEATURE_NUM], blue = 64, red = 64, frame_info = 1u << 31;
static float absolute[DC1394_FEATURE_NUM] = {AT(DC1394_FEATURE_SHUTTER) = 0.01f};
static dc1394video_frame_t frame;
static double fps, began, close_s, due_s;
static int timer = -1, triggered, held;

static double now(void) {
    struct timespec t;
    clock_gettime(CLOCK_REALTIME, &t);
    return t.tv_sec + t.tv_nsec / 1e9;
}

static uint32_t cycle_time(double epoch) {
    uint64_t ticks = (127 + (epoch - began) * 1.0002) * 24576000;
    return (ticks / 24576000 % 128) << 25 | (ticks / 3072 % 8000) << 12 | ticks % 3072;
}

static void next_frame(void) {
    close_s = round(close_s * fps + 1) / fps;
    due_s = close_s + 0.02 * drand48();
    struct itimerspec when = {.it_value = {due_s, fmod(due_s, 1) * 1e9}};
    if (!triggered) timerfd_settime(timer, TFD_TIMER_ABSTIME, &when, NULL);
}

static void shape(int width, int height, int bytes) { frame.image_bytes = width * height * bytes; }

dc1394_t *dc1394_new(void) { began = now(); return (dc1394_t *)&began; }
void dc1394_free(dc1394_t *d) {}
void dc1394_camera_free_list(dc1394camera_list_t *list) {}
void dc1394_camera_free(C) { free(c); }
const char *dc1394_error_get_string(dc1394error_t error) { return "refused"; }
int dc1394_capture_get_fileno(C) { return timer; }

dc1394camera_t *dc1394_camera_new(dc1394_t *d, uint64_t guid) {
    C = calloc(1, sizeof *c);
    c->vendor_id = guid >> 40;
    c->model = guid == GUIDS[0] ? "Wide 2" : "Plain";
    return c;
}

dc1394bool_t dc1394_capture_is_frame_corrupt(C, dc1394video_frame_t *got) {
    return getenv("FAKE_DC1394_CORRUPT") && llround(close_s * fps) % 10 == 8;
}

dc1394error_t dc1394_camera_enumerate(dc1394_t *d, dc1394camera_list_t **list) {
    static dc1394camera_id_t ids[2];
    static dc1394camera_list_t both = {2, ids};
    for (int n = 0; n < 2; n++) ids[n].guid = GUIDS[n];
    *list = &both;
    return DC1394_SUCCESS;
}

dc1394error_t dc1394_capture_dequeue(C, dc1394capture_policy_t policy, dc1394video_frame_t **got) {
    *got = NULL;
    if (policy != DC1394_CAPTURE_POLICY_POLL || held) return DC1394_FAILURE;
    if (triggered || now() < due_s) return DC1394_SUCCESS;
    for (uint32_t n = 4; n < frame.image_bytes; n++) frame.image[n] = (256 + n / 2) >> (n % 2 ? 0 : 8);
    for (int n = 0; n < 4; n++) frame.image[n] = frame_info & 1 ? cycle_time(close_s) >> (24 - 8 * n) : 0;
    frame.timestamp = due_s * 1e6;
    *got = &frame;
    held = 1;
    next_frame();
    return DC1394_SUCCESS;
}

dc1394error_t dc1394_video_get_supported_modes(C, dc1394video_modes_t *modes) {
    *modes = (dc1394video_modes_t){3, {DC1394_VIDEO_MODE_640x480_MONO8,
        DC1394_VIDEO_MODE_640x480_MONO16, DC1394_VIDEO_MODE_FORMAT7_1}};
    return DC1394_SUCCESS;
}

dc1394error_t dc1394_video_get_supported_framerates(C, MODE, dc1394framerates_t *rates) {
    *rates = (dc1394framerates_t){2, {DC1394_FRAMERATE_7_5, DC1394_FRAMERATE_15}};
    return DC1394_SUCCESS;
}

CALL(capture_setup, (C, uint32_t buffers, uint32_t flags),
     timer = timerfd_create(CLOCK_REALTIME, 0); frame.image = malloc(frame.image_bytes); held = 0)
CALL(capture_stop, (C), close(timer); free(frame.image))
CALL(capture_enqueue, (C, dc1394video_frame_t *got), held = got != &frame)
CALL(video_set_transmission, (C, dc1394switch_t on), if (on) { close_s = now(); next_frame(); })
CALL(video_set_iso_speed, (C, dc1394speed_t speed), )
CALL(video_set_mode, (C, MODE), shape(640, 480, 1 + (mode == DC1394_VIDEO_MODE_640x480_MONO16)))
CALL(video_set_framerate, (C, dc1394framerate_t rate), fps = rate == DC1394_FRAMERATE_15 ? 15 : 7.5)
CALL(format7_get_packet_parameters, (C, MODE, uint32_t *unit, uint32_t *most), *unit = 4; *most = 4096)
CALL(format7_get_max_image_size, (C, MODE, uint32_t *w, uint32_t *h), *w = 1392; *h = 1040)
CALL(format7_get_color_filter, (C, MODE, dc1394color_filter_t *f), *f = DC1394_COLOR_FILTER_GRBG)
CALL(format7_set_roi,
     (C, MODE, dc1394color_coding_t coding, int32_t packet, int32_t x, int32_t y, int32_t w, int32_t h),
     shape(w, h, 1 + (coding == DC1394_COLOR_CODING_MONO16));
     fps = 8000 / ceil((double)frame.image_bytes / packet))
CALL(read_cycle_timer, (C, uint32_t *cycle, uint64_t *local), *cycle = cycle_time(now()); *local = 0)
CALL(get_control_registers, (C, uint64_t at, uint32_t *value, uint32_t count),
     *value = at == 0x12F8 ? frame_info : at == 0x1040 ? 0x47425247 /* GBRG */ : 0)
CALL(set_control_registers, (C, uint64_t at, const uint32_t *value, uint32_t count), frame_info = *value)
CALL(external_trigger_set_power, (C, dc1394switch_t on), triggered = on)
CALL(external_trigger_set_mode, (C, dc1394trigger_mode_t mode), )
CALL(external_trigger_set_source, (C, dc1394trigger_source_t source), )
CALL(feature_is_present, (C, F, dc1394bool_t *is), *is = f <= DC1394_FEATURE_TRIGGER && f != DC1394_FEATURE_IRIS)
CALL(feature_has_absolute_control, (C, F, dc1394bool_t *has), *has = 1)
CALL(feature_set_absolute_control, (C, F, dc1394switch_t on), )
CALL(feature_set_power, (C, F, dc1394switch_t on), )
CALL(feature_set_mode, (C, F, dc1394feature_mode_t mode), )
CALL(feature_get_boundaries, (C, F, uint32_t *low, uint32_t *high), *low = 0; *high = 1023)
CALL(feature_get_absolute_boundaries, (C, F, float *low, float *high),
     *low = f == DC1394_FEATURE_GAIN ? 0 : 1e-5; *high = 24)
CALL(feature_get_value, (C, F, uint32_t *value), *value = values AT(f))
CALL(feature_set_value, (C, F, uint32_t value), values AT(f) = value; absolute AT(f) = value / 1000.0)
CALL(feature_get_absolute_value, (C, F, float *value), *value = absolute AT(f))
CALL(feature_set_absolute_value, (C, F, float value), absolute AT(f) = value; values AT(f) = value * 1000)
CALL(feature_whitebalance_get_value, (C, uint32_t *b, uint32_t *r), *b = blue; *r = red)
CALL(feature_whitebalance_set_value, (C, uint32_t b, uint32_t r), blue = b; red = r)
