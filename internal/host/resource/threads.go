package resource

import (
	"runtime"
	"sync"
)

// spareThreads is for the system calls that may block at the same time.
const spareThreads = 12

// ReserveThreads starts the threads that this process may need later. Go ends a program that is
// refused one, as at the host's limit of processes, but it keeps and reuses those that it has.
func ReserveThreads() {
	count := min(runtime.GOMAXPROCS(0), spareThreads) + spareThreads
	var started sync.WaitGroup
	started.Add(count)
	for range count {
		go func() {
			runtime.LockOSThread()
			defer runtime.UnlockOSThread()
			started.Done()
			started.Wait()
		}()
	}
	started.Wait()
}
