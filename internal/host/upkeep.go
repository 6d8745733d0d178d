package host

import (
	"time"

	"github.com/bwaa-net/bwaa/internal/base/retry"
)

// upkeepEvery is how often a host looks at what nothing tells it of.
const upkeepEvery = 3 * time.Second

// upkeep keeps the sloth file current, makes again what is deleted from data_dir, and notices
// the end of a watch or of the host's trouble.
func (h *Host) upkeep() {
	h.tasks.Go(h.watchData)
	tick := time.NewTicker(upkeepEvery)
	defer tick.Stop()
	for {
		_, slothChanged := h.opts.Sloth.Get()
		h.kit.Load().Launcher.Sloth.Write()
		select {
		case <-slothChanged:
		case <-tick.C:
			h.store.Mend()
			h.singleton.mend()
			h.status.review()
			h.singleton.noteData()
		case <-h.life.Done():
			return
		}
	}
}

// The rest after a look at the bot's files is restFactor times as long as the look, up to longestRest.
const (
	restFactor  = 500
	longestRest = time.Minute
)

// watchData keeps the state up to date with bot.persist, and warns of data that it does not cover.
func (h *Host) watchData() {
	for rest := upkeepEvery; retry.Sleep(h.life, rest); {
		began := time.Now()
		h.opts.Health.Set("persist", "cannot keep the data of bot.persist", h.store.Collect(h.live().Work))
		h.store.WarnOfUnkept()
		rest = min(max(upkeepEvery, restFactor*time.Since(began)), longestRest)
	}
}
