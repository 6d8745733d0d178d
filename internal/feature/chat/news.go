package chat

import (
	"fmt"
	"time"

	"github.com/bwaa-net/bwaa/internal/feature/announce"
	"github.com/bwaa-net/bwaa/netcache"
)

// newsFor is how long an event is worth telling.
const newsFor = 5 * time.Minute

// A newsReader finds the verdicts, merges and rollouts that are new in each state it reads.
type newsReader struct {
	repo  string
	known map[string]bool
	fresh []announce.Event
}

func (d *newsReader) read(s *netcache.State, now time.Time) {
	after := now.Add(-newsFor)
	events := announce.Events(s, d.repo, after)
	for _, e := range s.History {
		switch id := fmt.Sprint(e.Version); {
		case !e.At.After(after):
		case e.Kind == "rollout":
			events = append(events, announce.Event{ID: id, At: e.At, Text: d.repo + ": " + e.Note + "."})
		case e.Kind == "halt": // whose note has an address, and the words of the failing code
			text := d.repo + ": an upgrade has failed, and the waves halt."
			events = append(events, announce.Event{ID: id, At: e.At, Text: text})
		}
	}
	known := make(map[string]bool, len(events))
	d.fresh = nil
	for _, e := range events {
		if known[e.ID] = true; !d.known[e.ID] {
			d.fresh = append(d.fresh, e)
		}
	}
	d.known = known
}
