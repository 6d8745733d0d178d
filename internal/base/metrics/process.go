package metrics

import (
	"os"
	"runtime"
	"runtime/debug"
	runtimemetrics "runtime/metrics"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/proc"
)

var started = time.Now()

// Process adds the go_ and process_ metrics that dashboards expect of a Go program.
func (p *Page) Process() {
	p.scheduler()
	p.memory()
	p.pauses()
	p.system()
}

func (p *Page) scheduler() {
	threads, _ := runtime.ThreadCreateProfile(nil)
	p.Gauge("go_info", "The version of Go.", 1, Labels{"version": runtime.Version()})
	p.Gauge("go_goroutines", "Goroutines that exist.", float64(runtime.NumGoroutine()), nil)
	p.Gauge("go_threads", "Threads that were started.", float64(threads), nil)
	p.Gauge("go_sched_gomaxprocs_threads", "The value of GOMAXPROCS.", float64(runtime.GOMAXPROCS(0)), nil)
	settings := []runtimemetrics.Sample{{Name: "/gc/gogc:percent"}, {Name: "/gc/gomemlimit:bytes"}}
	runtimemetrics.Read(settings)
	p.Gauge("go_gc_gogc_percent", "The value of GOGC.", float64(settings[0].Value.Uint64()), nil)
	p.Gauge("go_gc_gomemlimit_bytes", "The value of GOMEMLIMIT.", float64(settings[1].Value.Uint64()), nil)
}

func (p *Page) memory() {
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	for _, stat := range []struct {
		name, field string
		value       uint64
	}{
		{"alloc_bytes", "Alloc", m.Alloc}, {"alloc_bytes_total", "TotalAlloc", m.TotalAlloc},
		{"sys_bytes", "Sys", m.Sys}, {"mallocs_total", "Mallocs", m.Mallocs}, {"frees_total", "Frees", m.Frees},
		{"heap_alloc_bytes", "HeapAlloc", m.HeapAlloc}, {"heap_sys_bytes", "HeapSys", m.HeapSys},
		{"heap_idle_bytes", "HeapIdle", m.HeapIdle}, {"heap_inuse_bytes", "HeapInuse", m.HeapInuse},
		{"heap_released_bytes", "HeapReleased", m.HeapReleased}, {"heap_objects", "HeapObjects", m.HeapObjects},
		{"stack_inuse_bytes", "StackInuse", m.StackInuse}, {"stack_sys_bytes", "StackSys", m.StackSys},
		{"mspan_inuse_bytes", "MSpanInuse", m.MSpanInuse}, {"mspan_sys_bytes", "MSpanSys", m.MSpanSys},
		{"mcache_inuse_bytes", "MCacheInuse", m.MCacheInuse}, {"mcache_sys_bytes", "MCacheSys", m.MCacheSys},
		{"buck_hash_sys_bytes", "BuckHashSys", m.BuckHashSys}, {"gc_sys_bytes", "GCSys", m.GCSys},
		{"other_sys_bytes", "OtherSys", m.OtherSys}, {"next_gc_bytes", "NextGC", m.NextGC},
	} {
		add := p.Gauge
		if strings.HasSuffix(stat.name, "_total") {
			add = p.Counter
		}
		add("go_memstats_"+stat.name, "Go's runtime.MemStats."+stat.field+".", float64(stat.value), nil)
	}
	p.Gauge("go_memstats_last_gc_time_seconds", "When garbage was last collected.", float64(m.LastGC)/1e9, nil)
}

func (p *Page) pauses() {
	const name, quarters = "go_gc_duration_seconds", 4
	stats := debug.GCStats{PauseQuantiles: make([]time.Duration, quarters+1)}
	debug.ReadGCStats(&stats)
	f := p.family(name, "summary", "The pauses for collecting garbage.")
	for i, pause := range stats.PauseQuantiles {
		f.add(name, pause.Seconds(), Labels{"quantile": number(float64(i) / quarters)})
	}
	f.add(name+"_sum", stats.PauseTotal.Seconds(), nil)
	f.add(name+"_count", float64(stats.NumGC), nil)
}

func (p *Page) system() {
	p.Gauge("process_start_time_seconds", "When the process started.", float64(started.UnixMilli())/1000, nil)
	var usage syscall.Rusage
	if syscall.Getrusage(syscall.RUSAGE_SELF, &usage) == nil {
		cpu := time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
		p.Counter("process_cpu_seconds_total", "The CPU time that it has used.", cpu.Seconds(), nil)
	}
	var limit syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit) == nil {
		p.Gauge("process_max_fds", "Its limit of open files.", float64(limit.Cur), nil)
	}
	if syscall.Getrlimit(syscall.RLIMIT_AS, &limit) == nil {
		p.Gauge("process_virtual_memory_max_bytes", "Its limit of virtual memory.", float64(limit.Cur), nil)
	}
	stat, found := proc.Read(os.Getpid())
	if !found {
		return
	}
	p.Gauge("process_open_fds", "Its open files.", float64(len(proc.Files(stat.PID))), nil)
	p.Gauge("process_resident_memory_bytes", "Its resident memory.", float64(stat.Resident), nil)
	p.Gauge("process_virtual_memory_bytes", "Its virtual memory.", float64(stat.Virtual), nil)
	p.Counter("process_network_receive_bytes_total", "What its host has received.", octets("InOctets"), nil)
	p.Counter("process_network_transmit_bytes_total", "What its host has sent.", octets("OutOctets"), nil)
}

// octets returns one of the kernel's counters of IP traffic, which come as a row of names and a row of values.
func octets(name string) float64 {
	text, _ := os.ReadFile("/proc/self/net/netstat")
	column := -1
	for line := range strings.Lines(string(text)) {
		switch fields := strings.Fields(line); {
		case !strings.HasPrefix(line, "IpExt:"):
		case column < 0:
			column = slices.Index(fields, name)
		case column < len(fields):
			value, _ := strconv.ParseFloat(fields[column], 64)
			return value
		}
	}
	return 0
}
