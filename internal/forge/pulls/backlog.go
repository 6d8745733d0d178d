package pulls

import (
	"encoding/json"
	"slices"
	"time"

	"github.com/bwaa-net/bwaa/internal/forge"
	"github.com/bwaa-net/bwaa/netcache"
)

const (
	backlogRecord = "github/backlog"
	// staleAfter is how long a pull request must have been idle for a first start to leave it alone.
	staleAfter = 30 * 24 * time.Hour
)

// A backlog is the pull requests that were stale at the network's first start. One leaves it by changing.
type backlog struct {
	Last   int       `json:"last"` // the highest number in it
	Before time.Time `json:"before"`
}

func (b backlog) has(pr forge.Pull) bool {
	return pr.Number <= b.Last && pr.Updated < b.Before.UnixNano()
}

// withoutBacklog leaves the backlog out of a list. At a first start it also returns the record to commit.
func withoutBacklog(s *netcache.State, pulls []forge.Pull) (_ []forge.Pull, record netcache.Changes) {
	var b backlog
	_ = json.Unmarshal(s.Record("", backlogRecord), &b) // there may be none
	if s.Network.Base.Tip == "" {
		b.Before = time.Now().Add(-staleAfter).UTC()
		for _, pr := range pulls {
			if pr.Updated < b.Before.UnixNano() {
				b.Last = max(b.Last, pr.Number)
			}
		}
		if b.Last > 0 {
			text, _ := json.Marshal(b) // plain data
			record = netcache.Changes{netcache.SetRecord{Name: backlogRecord, Value: text}}
		}
	}
	return slices.DeleteFunc(pulls, func(pr forge.Pull) bool { return b.has(pr) && s.Pulls[pr.Number] == nil }), record
}
