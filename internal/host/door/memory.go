package door

import (
	"runtime"
	"runtime/metrics"
	"sync/atomic"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/health"
)

const (
	// maxHeap is the node's live heap from which the door is short of memory. The other limits do not
	// bound that well: 8 KiB of tiny headers take ten times as much, and HTTP/2 buffers bodies.
	maxHeap = 256 << 20
	// smallRequest is how much a connection may still send then, unless the door passes it straight on.
	smallRequest = 4 << 10
	// weighEvery is the number of such bytes after which the door looks at the heap.
	weighEvery = 256 << 10
)

// A gauge tells whether memory is short. It costs nothing while no bytes come.
type gauge struct {
	limit    uint64
	health   *health.Board
	received atomic.Int64
	short    atomic.Bool
}

// add counts bytes that may stay in memory, and reports whether that is short.
func (g *gauge) add(n int) (short bool) {
	if g.received.Add(int64(n)) > weighEvery {
		g.received.Store(0)
		if liveHeap() > g.limit && !g.short.Swap(true) {
			go g.awaitRelief()
		}
	}
	return g.short.Load()
}

func (g *gauge) awaitRelief() {
	g.health.Warn("door-memory", "the front door refuses large requests while the node uses over %d MiB", g.limit>>20)
	for liveHeap() > g.limit {
		time.Sleep(time.Second)
		runtime.GC() // a door that turns clients away may not allocate enough to cause one
	}
	g.health.Clear("door-memory")
	g.short.Store(false)
}

func liveHeap() uint64 {
	sample := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(sample)
	return sample[0].Value.Uint64()
}
