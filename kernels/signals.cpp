// METIS reports its own errors by raising SIGTERM or SIGABRT, with a handler that jumps back to the start of the call.
// A signal from outside would take that jump too: it is lost on METIS's thread, and crashes on any other.
// METIS has no switch for this, so a second thread takes the signals back as soon as the handler appears.
#include "signals.hpp"

#include <pthread.h>
#include <signal.h>
#include <unistd.h>

#include <atomic>
#include <chrono>
#include <system_error>
#include <thread>

namespace lrsolve {
namespace {

// With the system's delay in waking a thread, this is how long METIS has the signals.
constexpr std::chrono::microseconds poll_interval{10};

using Action = struct sigaction;

Action own_terminate, own_abort, metis_abort;
pthread_t metis_thread;

Action action_of(int number) {
    Action action{};
    sigaction(number, nullptr, &action);
    return action;
}

// METIS raises SIGABRT when memory runs out, and has to get that one.
void on_abort(int number, siginfo_t* origin, void*) {
    if (origin->si_pid == getpid() && pthread_equal(pthread_self(), metis_thread)) metis_abort.sa_handler(number);
    sigaction(number, &own_abort, nullptr);
    raise(number);
}

bool has_metis_the_signals() {
    const auto handler = action_of(SIGTERM).sa_handler;
    return handler != own_terminate.sa_handler && handler == action_of(SIGABRT).sa_handler;
}

void take_back(const std::atomic<bool>& is_done) {
    while (!has_metis_the_signals()) {
        if (is_done) return;
        std::this_thread::sleep_for(poll_interval);
    }
    sigaction(SIGTERM, &own_terminate, nullptr);
    Action shared{};
    shared.sa_sigaction = on_abort;
    shared.sa_flags = SA_SIGINFO | SA_NODEFER;  // the jump would leave the signal blocked
    sigemptyset(&shared.sa_mask);
    sigaction(SIGABRT, &shared, &metis_abort);
}

class Keeper {
public:
    Keeper() {
        own_terminate = action_of(SIGTERM);
        own_abort = action_of(SIGABRT);
        metis_thread = pthread_self();
        try {
            watcher = std::thread([this] { take_back(is_done); });
        } catch (const std::system_error&) {
            // Without a second thread, METIS has the signals until it returns.
        }
    }

    ~Keeper() {
        is_done = true;
        if (watcher.joinable()) watcher.join();
        // METIS puts the handlers back, but not their flags.
        sigaction(SIGTERM, &own_terminate, nullptr);
        sigaction(SIGABRT, &own_abort, nullptr);
    }

private:
    std::atomic<bool> is_done{false};
    std::thread watcher;
};

}  // namespace

void keeping_signals(const std::function<void()>& task) {
    const Keeper keeper;
    task();
}

}  // namespace lrsolve
