/* A stand-in for libnidaqmx.so: one analog-input device that plays a file and fails on request.
 *
 * NI_STANDIN names a folder that standin.py fills:
 *   state    struct state, mapped by both sides, so faults reach a running process
 *   volts    float64 frames of INPUTS values, one per input ai0..ai7, played in a loop
 *   calls    what the task was asked to do, one line a call
 * The signatures and attribute numbers are those in nidaqmx's _library_interpreter.py.
 */
#define _GNU_SOURCE
#include <fcntl.h>
#include <sched.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

enum { INPUTS = 8, GROUP_BY_CHANNEL = 0, VOLTS_PER_G = 12510 };
enum { POLL = 12524, YIELD = 12525, SLEEP = 12547 };
enum { ABORTS = 1, HANGS, SPINS };

enum {
    TASK_NAME = 4726,
    AVAILABLE_SAMPLES = 4643,
    SAMPLE_CLOCK_RATE = 4932,
    WAIT_MODE = 8754,
    FILTER_DELAY = 12269,
    FILTER_DELAY_UNITS = 12401,
};

enum {
    RESERVED = -50103,
    ABORTED = -88709,
    BAD_VALUE = -200077,
    NO_SUCH_CHANNEL = -200170,
    NO_SUCH_DEVICE = -200220,
    ARRAY_TOO_SMALL = -200229,
    OVERWRITTEN = -200279,
    TIMED_OUT = -200284,
    NO_SUCH_MEASUREMENT = -200431,
    UNSUPPORTED = -200452,
    NOT_RUNNING = -200983,
};

/* Mirrors _State in standin.py, which says what each field means. */
struct state {
    double reported_hz, true_hz, filter_delay_s, stalled_host_s, first_sample_host_s, delay_s;
    int64_t batch_samples, conversion_samples, on_load, on_read;
    int64_t manual, manual_samples, unplugged, unplug_count, reserved, lacks_iepe;
    int64_t start_code, read_code, tuning_code, short_reads;
    int64_t open_tasks, starts, samples_read;
};

struct task {
    volatile struct state *state;
    const double *volts;
    size_t frames;
    int calls_fd, channels, running, wait_mode, input[INPUTS];
    double range_v[INPUTS], units_per_v[INPUTS], first_sample_host_s;
    int64_t unplug_count, buffer_samples, read;
};

static __thread int32_t last_code;

static int32_t status(int64_t code) { return last_code = (int32_t)code; }

static double host_s(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + now.tv_nsec * 1e-9;
}

static void sleep_until(double when_s) {
    struct timespec when = {(time_t)when_s, (long)((when_s - (time_t)when_s) * 1e9)};
    clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &when, NULL);
}

static int open_in_folder(const char *name, int flags) {
    char path[4096];
    const char *folder = getenv("NI_STANDIN");
    snprintf(path, sizeof path, "%s/%s", folder ? folder : "NI_STANDIN is not set", name);
    int fd = open(path, flags | O_CLOEXEC);
    if (fd < 0) {
        perror(path);
        abort();
    }
    return fd;
}

static void *map(const char *name, size_t *bytes) {
    struct stat about;
    int fd = open_in_folder(name, O_RDWR);
    fstat(fd, &about);
    void *memory = mmap(NULL, *bytes = about.st_size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    close(fd);
    if (memory == MAP_FAILED) abort();
    return memory;
}

static void misbehave(int64_t how) {
    if (how == ABORTS) {
        fputs("libnipalu.so failed to initialize\n", stderr);
        setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
        abort();
    }
    while (how == HANGS) pause();
    while (how == SPINS) host_s();
}

/* NI's libraries reach for their kernel modules as they load, and abort if that fails. */
__attribute__((constructor)) static void on_load(void) {
    size_t bytes;
    if (getenv("NI_STANDIN")) misbehave(((struct state *)map("state", &bytes))->on_load);
}

/* A task does not survive an unplugging, even when the device comes back. */
static int is_dead(const struct task *task) {
    return task->state->unplugged || task->state->unplug_count != task->unplug_count;
}

static int64_t waiting_samples(const struct task *task) {
    if (task->state->manual) return task->state->manual_samples - task->read;
    double stalled_s = task->state->stalled_host_s;
    double elapsed_s = (stalled_s ? stalled_s : host_s()) - task->first_sample_host_s - task->state->delay_s;
    int64_t taken = elapsed_s < 0 ? 0 : (int64_t)(elapsed_s * task->state->true_hz) + 1;
    return taken - taken % task->state->batch_samples - task->read;
}

/* When the batch that holds this sample reaches the host. */
static double arrival_host_s(const struct task *task, int64_t sample) {
    int64_t batch = task->state->batch_samples, last = sample - sample % batch + batch - 1;
    return task->first_sample_host_s + task->state->delay_s + last / task->state->true_hz;
}

int32_t DAQmxGetSystemInfoAttribute(int32_t attribute, uint32_t *version) {
    *version = 25;
    return 0;
}

int32_t DAQmxGetErrorString(int32_t code, char *text, uint32_t size) {
    snprintf(text, size, "Stand-in status.\nIt spans lines, as the driver's do.\n\nStatus Code: %d", code);
    return 0;
}

int32_t DAQmxGetExtendedErrorInfo(char *text, uint32_t size) {
    return DAQmxGetErrorString(last_code, text, size);
}

int32_t DAQmxCreateTask(const char *name, struct task **handle) {
    size_t bytes;
    struct task *task = *handle = calloc(1, sizeof *task);
    task->state = map("state", &bytes);
    if (bytes != sizeof(struct state)) abort();
    task->volts = map("volts", &bytes);
    task->frames = bytes / (INPUTS * sizeof(double));
    task->calls_fd = open_in_folder("calls", O_WRONLY | O_APPEND);
    task->unplug_count = task->state->unplug_count;
    task->state->open_tasks++;
    return 0;
}

int32_t DAQmxClearTask(struct task *task) {
    int32_t code = is_dead(task) ? ABORTED : 0;
    task->state->open_tasks--;
    munmap((void *)task->state, sizeof(struct state));
    munmap((void *)task->volts, task->frames * INPUTS * sizeof(double));
    close(task->calls_fd);
    free(task);
    return status(code);
}

/* A string getter is first called with size 0, and answers with the size it needs. */
int32_t DAQmxGetTaskAttribute(struct task *task, int32_t attribute, char *text, uint32_t size) {
    static const char name[] = "_unnamedTask<0>";
    if (attribute != TASK_NAME) return status(UNSUPPORTED);
    if (size == 0) return sizeof name;
    snprintf(text, size, "%s", name);
    return 0;
}

static int32_t add_channel(struct task *task, const char *physical, double range_v, double units_per_v) {
    int input;
    if (is_dead(task) || sscanf(physical, "Dev1/ai%d", &input) != 1) return status(NO_SUCH_DEVICE);
    if (input >= INPUTS || task->channels == INPUTS) return status(NO_SUCH_CHANNEL);
    if (range_v > 10) return status(BAD_VALUE);
    task->input[task->channels] = input;
    task->range_v[task->channels] = range_v;
    task->units_per_v[task->channels++] = units_per_v;
    return 0;
}

int32_t DAQmxCreateAIVoltageChan(struct task *task, const char *physical, const char *name, int terminal,
                                 double low, double high, int units, const char *scale) {
    dprintf(task->calls_fd, "voltage %s terminal=%d range=%g..%g\n", physical, terminal, low, high);
    return add_channel(task, physical, high, 1);
}

int32_t DAQmxCreateAIAccelChan(struct task *task, const char *physical, const char *name, int terminal,
                               double low, double high, int units, double sensitivity, int sensitivity_units,
                               int excitation, double current_a, const char *scale) {
    dprintf(task->calls_fd, "accel %s terminal=%d range=%g..%g excitation=%d current=%g\n", physical,
            terminal, low, high, excitation, current_a);
    if (task->state->lacks_iepe) return status(NO_SUCH_MEASUREMENT);
    double v_per_g = sensitivity_units == VOLTS_PER_G ? sensitivity : sensitivity / 1000;
    return add_channel(task, physical, high * v_per_g, 1 / v_per_g);
}

int32_t DAQmxCfgSampClkTiming(struct task *task, const char *source, double rate_hz, int edge, int mode,
                              uint64_t samples) {
    dprintf(task->calls_fd, "clock rate=%g mode=%d\n", rate_hz, mode);
    task->buffer_samples = samples > 10000 ? samples : 10000;
    return 0;
}

int32_t DAQmxGetTimingAttribute(struct task *task, int32_t attribute, double *value) {
    *value = task->state->reported_hz;
    return status(attribute == SAMPLE_CLOCK_RATE ? 0 : UNSUPPORTED);
}

static int32_t tune(struct task *task, int32_t attribute, va_list value) {
    if (task->state->tuning_code) return status(task->state->tuning_code);
    int chosen = va_arg(value, int);
    dprintf(task->calls_fd, "set %d=%d\n", attribute, chosen);
    if (attribute == WAIT_MODE) task->wait_mode = chosen;
    return 0;
}

int32_t DAQmxSetChanAttribute(struct task *task, const char *channel, int32_t attribute, ...) {
    if (attribute == FILTER_DELAY_UNITS) return status(task->state->filter_delay_s ? 0 : UNSUPPORTED);
    va_list value;
    va_start(value, attribute);
    int32_t code = tune(task, attribute, value);
    va_end(value);
    return code;
}

int32_t DAQmxSetReadAttribute(struct task *task, int32_t attribute, ...) {
    va_list value;
    va_start(value, attribute);
    int32_t code = tune(task, attribute, value);
    va_end(value);
    return code;
}

int32_t DAQmxGetChanAttribute(struct task *task, const char *channel, int32_t attribute, double *value) {
    *value = task->state->filter_delay_s;
    return status(attribute == FILTER_DELAY && *value ? 0 : UNSUPPORTED);
}

int32_t DAQmxStartTask(struct task *task) {
    if (is_dead(task)) return status(ABORTED);
    if (task->state->reserved) return status(RESERVED);
    if (task->state->start_code < 0) return status(task->state->start_code);
    task->running = 1;
    task->state->samples_read = 0;
    task->state->first_sample_host_s = task->first_sample_host_s = host_s();
    task->state->starts++;
    return status(task->state->start_code);
}

int32_t DAQmxGetReadAttribute(struct task *task, int32_t attribute, uint32_t *value) {
    if (attribute != AVAILABLE_SAMPLES) return status(UNSUPPORTED);
    if (is_dead(task)) return status(ABORTED);
    int64_t waiting = waiting_samples(task);
    *value = waiting > 0 ? waiting : 0;
    return 0;
}

static int32_t await_samples(struct task *task, int count, double timeout_s) {
    double deadline_s = host_s() + timeout_s;
    for (;;) {
        double now_s = host_s();
        int64_t waiting = waiting_samples(task);
        if (is_dead(task)) return ABORTED;
        if (waiting > task->buffer_samples) return OVERWRITTEN;
        if (waiting >= count) return 0;
        if (now_s >= deadline_s) return TIMED_OUT;
        if (task->wait_mode == YIELD) sched_yield();
        if (task->wait_mode == YIELD || task->wait_mode == POLL) continue;
        double due_s = task->wait_mode == SLEEP ? now_s + 0.001 : arrival_host_s(task, task->read + count - 1);
        if (task->state->manual || due_s <= now_s) due_s = now_s + 0.0005;
        sleep_until(due_s < deadline_s ? due_s : deadline_s);
    }
}

int32_t DAQmxReadAnalogF64(struct task *task, int count, double timeout_s, int fill_mode, double *out,
                           uint32_t capacity, int *received, void *unused) {
    *received = 0;
    misbehave(__atomic_exchange_n(&task->state->on_read, 0, __ATOMIC_SEQ_CST));
    if (!task->running) return status(NOT_RUNNING);
    if (count < 1 || fill_mode != GROUP_BY_CHANNEL) return status(BAD_VALUE);
    if (capacity < (uint32_t)(count * task->channels)) return status(ARRAY_TOO_SMALL);
    int32_t injected = __atomic_exchange_n(&task->state->read_code, 0, __ATOMIC_SEQ_CST);
    int32_t code = injected < 0 ? injected : await_samples(task, count, timeout_s);
    if (code) return status(code);

    if (task->state->short_reads) count--;
    for (int channel = 0; channel < task->channels; channel++) {
        double range_v = task->range_v[channel];
        for (int i = 0; i < count; i++) {
            int64_t converted = task->read + i - (task->read + i) % task->state->conversion_samples;
            double v = task->volts[converted % task->frames * INPUTS + task->input[channel]];
            v = v > range_v ? range_v : v < -range_v ? -range_v : v;
            out[channel * count + i] = v * task->units_per_v[channel];
        }
    }
    task->state->samples_read = task->read += count;
    *received = count;
    return status(injected);
}
