package host

import "time"

// upkeepEvery is how often a host looks at what nothing tells it of.
const upkeepEvery = 3 * time.Second

// upkeep keeps the sloth file current, makes again what is deleted from data_dir, and notices
// the end of a watch or of the host's trouble.
func (h *Host) upkeep() {
	tick := time.NewTicker(upkeepEvery)
	defer tick.Stop()
	for {
		_, slothChanged := h.opts.Sloth.Get()
		h.kit.Load().Launcher.Sloth.Write()
		select {
		case <-slothChanged:
		case <-tick.C:
			h.store.Mend()
			h.status.review()
			h.singleton.noteData()
		case <-h.life.Done():
			return
		}
	}
}
