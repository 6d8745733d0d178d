package judge

import (
	"cmp"
	"slices"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/bwaa-net/bwaa/netcache"
)

const (
	mib = 1 << 20
	// These must be exceeded as well as the tolerances' factors.
	cpuMargin    = 0.1 // cores
	memoryMargin = 32 * mib
	// Memory keeps growing if, beside the baseline's, it rises at each of growthSteps through the later
	// half of the time, and by leastGrowth in all. A heap that only finds its size rises in a jump or two.
	growthSteps = 4
	leastGrowth = 16 * mib
)

func (h *hearing) cpu() {
	now, before := laterPart(h.Candidate.Usage, 2), laterPart(h.Baseline.Usage, 2)
	if len(now) < 4 || len(before) < 2 {
		return
	}
	was := cores(before)
	limit := max(h.CPU*was, was+cpuMargin)
	switch {
	case cores(now) <= limit:
	case h.isSettled() && cores(now[:len(now)/2+1]) > limit && cores(laterPart(now, 2)) > limit:
		h.find(netcache.FindingCPU, "", "it uses %.0f %% of a core; the baseline, %.0f %%", 100*cores(now), 100*was)
	default:
		h.Doubts[""] = true
	}
}

func cores(usage []Usage) float64 {
	first, last := usage[0], usage[len(usage)-1]
	return float64(last.CPU-first.CPU) / float64(max(1, last.At-first.At))
}

func (h *hearing) memory() {
	now, before := laterPart(h.Candidate.Usage, 2), laterPart(h.Baseline.Usage, 2)
	if len(now) < 2 || len(before) < 2 || slices.ContainsFunc(before, func(u Usage) bool { return u.Memory == 0 }) {
		return
	}
	own, usual := floors(now), floors(before)
	is, was := own[growthSteps], usual[growthSteps]
	steady, rise := true, is-own[0]-max(0, was-usual[0])
	for i := 1; i <= growthSteps; i++ {
		steady = steady && own[i]-own[i-1] > (is-own[0])/(3*growthSteps)
	}
	least := float64(leastGrowth)
	if !h.Paired {
		least *= 2 // the baseline's heap has had days to find its size
	}
	doubled := is > max(h.Memory*was, was+memoryMargin)
	switch grows := steady && is > was+least; {
	case h.isSettled() && grows && rise > least && (doubled || h.Last || h.Candidate.Watched >= 2*max(h.Soak, settled)):
		h.find(netcache.FindingMemory, "", "its memory keeps growing, from %s to %s in %v; the baseline has %s",
			size(float64(h.Candidate.Usage[0].Memory)), size(is), h.Candidate.Watched.Round(time.Second), size(was))
	case h.isSettled() && doubled:
		h.find(netcache.FindingMemory, "", "it uses %s of memory; the baseline, %s", size(is), size(was))
	case doubled || rise > least || steady && rise > least/4:
		h.Doubts[""] = true
	}
}

// floors returns the least memory in each of the equal parts of a time, which leaves out garbage.
func floors(usage []Usage) (least [growthSteps + 1]float64) {
	for i := range least {
		from := i * len(usage) / len(least)
		part := usage[from:max(from+1, (i+1)*len(usage)/len(least))]
		least[i] = float64(slices.MinFunc(part, func(a, b Usage) int { return cmp.Compare(a.Memory, b.Memory) }).Memory)
	}
	return least
}

func size(bytes float64) string { return humanize.IBytes(uint64(bytes)) }
