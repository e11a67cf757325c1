/* A stand-in for libdc1394, compiled against its real headers: two cameras on a bus whose clock
 * runs 200 ppm fast and wraps a second after start.
 *
 * As in the library's Linux back end, a frame is stamped with its first packet, which here leaves
 * 2 ms after the shutter closes. It can be dequeued after its last, one packet a cycle. As in its
 * format7.c, a packet's size is clamped and rounded down, and the sizes on offer follow the window.
 *
 * "Wide 2", a Point Grey, has MONO and RAW codings, a frame rate feature and a software trigger, and
 * puts 12 bits at the top of a sample. "Plain" has only RAW in format 7, no such feature, one trigger
 * input and mode, and puts them at the bottom.
 *
 * Free-running shutters close on multiples of the frame interval since 1970. After the four bytes of
 * bus time, sample n is 256 + n modulo 4096, big-endian. Every frame numbered 7 modulo 10 is corrupt
 * if $FAKE_DC1394_CORRUPT is set. No pulse ever comes to a trigger input.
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
static double fps, bus_fps, began, close_s, due_s;
static int timer = -1, triggered, held, point_grey, capturing, rate_is_on;
static uint32_t video_mode, rate_code, window[4], trigger_mode, trigger_source;

static double now(void) {
    struct timespec t;
    clock_gettime(CLOCK_REALTIME, &t);
    return t.tv_sec + t.tv_nsec / 1e9;
}

static uint32_t cycle_time(double epoch) {
    uint64_t ticks = (127 + (epoch - began) * 1.0002) * 24576000;
    return (ticks / 24576000 % 128) << 25 | (ticks / 3072 % 8000) << 12 | ticks % 3072;
}

static void send_frame(double closes_s) {
    close_s = closes_s;
    due_s = close_s + 0.002 + frame.packets_per_frame / 8000.0;
    struct itimerspec when = {.it_value = {due_s, fmod(due_s, 1) * 1e9}};
    timerfd_settime(timer, TFD_TIMER_ABSTIME, &when, NULL);
}

static void next_frame(void) {
    fps = rate_is_on ? fmin(bus_fps, absolute AT(DC1394_FEATURE_FRAME_RATE)) : bus_fps;
    send_frame(triggered ? now() + 1e6 : round(close_s * fps + 1) / fps);
}

static uint32_t most_packet_bytes(void) { return fmin(4096, frame.image_bytes / 8 / 4 * 4); }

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
    point_grey = guid == GUIDS[0];
    rate_is_on = point_grey;
    absolute AT(DC1394_FEATURE_FRAME_RATE) = 1.5; /* left by the last program */
    trigger_mode = DC1394_TRIGGER_MODE_0;
    trigger_source = DC1394_TRIGGER_SOURCE_0;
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
    if (now() < due_s) return DC1394_SUCCESS;
    for (uint32_t n = 4; n < frame.image_bytes; n++)
        frame.image[n] = (256 + n / 2) % 4096 << 4 * point_grey >> (n % 2 ? 0 : 8);
    for (int n = 0; n < 4; n++) frame.image[n] = point_grey && frame_info & 1 ? cycle_time(close_s) >> (24 - 8 * n) : 0;
    frame.timestamp = (close_s + 0.002) * 1e6;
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
     timer = timerfd_create(CLOCK_REALTIME, 0); frame.image = malloc(frame.image_bytes); held = 0;
     capturing = 1)
CALL(capture_stop, (C), close(timer); free(frame.image); capturing = 0)
CALL(capture_enqueue, (C, dc1394video_frame_t *got), held = got != &frame)
CALL(video_set_transmission, (C, dc1394switch_t on), if (on) { close_s = now(); next_frame(); })
CALL(video_set_iso_speed, (C, dc1394speed_t speed), )
CALL(video_set_mode, (C, MODE),
     video_mode = mode; shape(640, 480, 1 + (mode == DC1394_VIDEO_MODE_640x480_MONO16)))
CALL(video_get_mode, (C, dc1394video_mode_t *mode), *mode = video_mode)
CALL(video_get_data_depth, (C, uint32_t *depth), *depth = 12)
CALL(video_set_framerate, (C, dc1394framerate_t rate),
     if (capturing) return DC1394_CAPTURE_IS_RUNNING;
     rate_code = rate; bus_fps = rate == DC1394_FRAMERATE_15 ? 15 : 7.5;
     frame.packets_per_frame = 7200 / bus_fps)
CALL(video_get_framerate, (C, dc1394framerate_t *rate), *rate = rate_code)
CALL(format7_get_packet_parameters, (C, MODE, uint32_t *unit, uint32_t *most),
     *unit = 4; *most = most_packet_bytes())
CALL(format7_get_unit_size, (C, MODE, uint32_t *w, uint32_t *h), *w = 8; *h = 2)
CALL(format7_get_unit_position, (C, MODE, uint32_t *x, uint32_t *y), *x = 2; *y = 0)
CALL(format7_get_image_position, (C, MODE, uint32_t *x, uint32_t *y), *x = window[0]; *y = window[1])
CALL(format7_get_image_size, (C, MODE, uint32_t *w, uint32_t *h), *w = window[2]; *h = window[3])
CALL(format7_get_packet_size, (C, MODE, uint32_t *bytes), *bytes = frame.packet_size)
CALL(format7_get_packets_per_frame, (C, MODE, uint32_t *count), *count = frame.packets_per_frame)
CALL(format7_get_color_codings, (C, MODE, dc1394color_codings_t *all),
     all->num = point_grey ? 4 : 2;
     all->codings[0] = DC1394_COLOR_CODING_RAW8; all->codings[1] = DC1394_COLOR_CODING_RAW16;
     all->codings[2] = DC1394_COLOR_CODING_MONO8; all->codings[3] = DC1394_COLOR_CODING_MONO16)
CALL(format7_get_max_image_size, (C, MODE, uint32_t *w, uint32_t *h), *w = 1392; *h = 1040)
CALL(format7_get_color_filter, (C, MODE, dc1394color_filter_t *f), *f = DC1394_COLOR_FILTER_GRBG)
CALL(format7_set_roi,
     (C, MODE, dc1394color_coding_t coding, int32_t packet, int32_t x, int32_t y, int32_t w, int32_t h),
     if (capturing) return DC1394_CAPTURE_IS_RUNNING;
     if (!point_grey && coding < DC1394_COLOR_CODING_RAW8) return DC1394_FORMAT7_ERROR_FLAG_1;
     window[0] = x; window[1] = y; window[2] = w; window[3] = h;
     shape(w, h, 1 + (coding == DC1394_COLOR_CODING_MONO16 || coding == DC1394_COLOR_CODING_RAW16));
     if (packet == DC1394_USE_MAX_AVAIL || packet > most_packet_bytes()) packet = most_packet_bytes();
     frame.packet_size = packet < 4 ? 4 : packet / 4 * 4;
     frame.packets_per_frame = ceil((double)frame.image_bytes / frame.packet_size);
     bus_fps = 8000.0 / frame.packets_per_frame)
CALL(read_cycle_timer, (C, uint32_t *cycle, uint64_t *local), *cycle = cycle_time(now()); *local = 0)
CALL(get_control_registers, (C, uint64_t at, uint32_t *value, uint32_t count),
     *value = at == 0x12F8 ? frame_info : at == 0x1040 ? 0x47425247 /* GBRG */ : 0)
CALL(set_control_registers, (C, uint64_t at, const uint32_t *value, uint32_t count), frame_info = *value)
CALL(external_trigger_set_power, (C, dc1394switch_t on), triggered = on)
CALL(external_trigger_get_power, (C, dc1394switch_t *on), *on = triggered)
CALL(external_trigger_set_mode, (C, dc1394trigger_mode_t mode), if (point_grey) trigger_mode = mode)
CALL(external_trigger_get_mode, (C, dc1394trigger_mode_t *mode), *mode = trigger_mode)
CALL(external_trigger_set_source, (C, dc1394trigger_source_t source), trigger_source = source)
CALL(external_trigger_get_source, (C, dc1394trigger_source_t *source), *source = trigger_source)
CALL(external_trigger_get_supported_sources, (C, dc1394trigger_sources_t *all),
     all->num = point_grey ? 3 : 0; all->sources[0] = DC1394_TRIGGER_SOURCE_0;
     all->sources[1] = DC1394_TRIGGER_SOURCE_2; all->sources[2] = DC1394_TRIGGER_SOURCE_SOFTWARE)
CALL(software_trigger_set_power, (C, dc1394switch_t on),
     if (on && triggered && trigger_source == DC1394_TRIGGER_SOURCE_SOFTWARE && due_s > now() + 1e3)
         send_frame(now() + absolute AT(DC1394_FEATURE_SHUTTER)))
CALL(feature_is_present, (C, F, dc1394bool_t *is),
     *is = f == DC1394_FEATURE_FRAME_RATE ? point_grey : f <= DC1394_FEATURE_TRIGGER && f != DC1394_FEATURE_IRIS)
CALL(feature_has_absolute_control, (C, F, dc1394bool_t *has), *has = 1)
CALL(feature_set_absolute_control, (C, F, dc1394switch_t on), )
CALL(feature_set_power, (C, F, dc1394switch_t on), if (f == DC1394_FEATURE_FRAME_RATE) rate_is_on = on)
CALL(feature_set_mode, (C, F, dc1394feature_mode_t mode), )
CALL(feature_get_boundaries, (C, F, uint32_t *low, uint32_t *high), *low = 0; *high = 1023)
CALL(feature_get_absolute_boundaries, (C, F, float *low, float *high),
     *low = f == DC1394_FEATURE_GAIN ? 0 : 1e-5; *high = 24;
     if (f == DC1394_FEATURE_FRAME_RATE) { *low = 1; *high = bus_fps; })
CALL(feature_get_value, (C, F, uint32_t *value), *value = values AT(f))
CALL(feature_set_value, (C, F, uint32_t value), values AT(f) = value; absolute AT(f) = value / 1000.0)
CALL(feature_get_absolute_value, (C, F, float *value), *value = absolute AT(f))
CALL(feature_set_absolute_value, (C, F, float value), absolute AT(f) = value; values AT(f) = value * 1000)
CALL(feature_whitebalance_get_value, (C, uint32_t *b, uint32_t *r), *b = blue; *r = red)
CALL(feature_whitebalance_set_value, (C, uint32_t b, uint32_t r), blue = b; red = r)
