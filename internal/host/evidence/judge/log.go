package judge

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/bwaa-net/bwaa/netcache"
)

const (
	// A line comes at the start if it is there this soon after the bot is up. The time is shorter if the bot
	// is sent requests, each of which is a chance for a rare error that the baseline has too.
	startWhenIdle, startWhenAsked = 10 * time.Second, 2 * time.Second
	// A new line keeps coming if there are this many by the trial's very end.
	keepsComing = 8
	// A known line is more frequent if there are this many times as many.
	moreFrequent = 3
	shownLines   = 3
)

// Traceback is the pattern of the line that starts Python's stack traces. The last line says more.
const Traceback = "Traceback"

func (h *hearing) log() {
	lines := h.Candidate.Errors
	patterns := slices.SortedFunc(maps.Keys(lines), func(a, b string) int {
		return cmp.Or(cmp.Compare(lines[a].First, lines[b].First), cmp.Compare(a, b))
	})
	if i := slices.Index(patterns, Traceback); i >= 0 {
		patterns = append(slices.Delete(patterns, i, i+1), Traceback)
	}
	found := 0
	for _, pattern := range patterns {
		if found == shownLines || found > 0 && pattern == Traceback {
			return
		}
		if what := h.errorLine(pattern); what != "" {
			h.find(netcache.FindingLog, "", "%s: %s", what, lines[pattern].Example)
			found++
		}
	}
}

// errorLine says what is wrong with the lines of a pattern, if anything is.
func (h *hearing) errorLine(pattern string) string {
	line, usual := h.Candidate.Errors[pattern], h.Baseline.Errors[pattern]
	before := usual.Count
	t := tally{line.Count, before, h.logShare()}
	// One cause may print many lines at once, so lines that leave most of the time free count by the spell.
	if time.Duration(line.Spells)*Spell < h.Candidate.Watched/2 {
		t.candidate, t.baseline = line.Spells, usual.Spells
	}
	sure := t.beyondChance(logRisk, len(h.Candidate.Errors))
	// The baseline may have had too few chances to print it.
	missed := float64(t.candidate) * min(1, (1-t.share)/t.share)
	isNew := before == 0 && !h.Known[pattern]
	switch {
	case isNew && (sure || h.Last && missed >= keepsComing && line.Last-line.First > time.Second):
		return fmt.Sprintf("the log has %s error lines of a new kind", count(line.Count))
	case isNew && line.First < h.startEnds():
		return "the log has a new kind of error line at the start"
	case isNew:
		h.Doubts[""] = true
	case float64(line.Count)*(1-t.share) <= moreFrequent*float64(before)*t.share:
	case sure:
		return fmt.Sprintf("the log has %s error lines where the baseline's has %s", count(line.Count), count(before))
	case t.weight() > 4:
		h.Doubts[""] = true
	}
	return ""
}

// logShare returns the candidate's share of the chances to log. A line may follow time or requests, so
// the larger share counts.
func (h *hearing) logShare() float64 {
	largest := h.timeShare()
	for _, r := range h.Routes {
		largest = max(largest, share(len(r.Candidate.Answers), len(r.Candidate.Answers)+len(r.Baseline.Answers)))
	}
	return largest
}

func (h *hearing) timeShare() float64 {
	if h.Paired {
		return 0.5
	}
	return float64(h.Candidate.Watched) / float64(max(1, h.Candidate.Watched+h.Baseline.Watched))
}

// startEnds is before the first request that failed, since such a line is judged by how often it comes.
func (h *hearing) startEnds() time.Duration {
	end := startWhenIdle
	for _, r := range h.Routes {
		if end = min(end, startWhenAsked); r.FailedEarly {
			return 0
		}
		if i := slices.IndexFunc(r.Candidate.Answers, func(a Answer) bool { return a.Failed }); i >= 0 {
			end = min(end, r.Candidate.Answers[i].At)
		}
	}
	return end
}
