#pragma once

#include <functional>

namespace lrsolve {

// Runs a task that calls METIS, and keeps the program's own handling of SIGTERM and SIGABRT in force meanwhile.
// The handlers belong to the whole process, so only one thread at a time may call this.
void keeping_signals(const std::function<void()>& task);

}  // namespace lrsolve
