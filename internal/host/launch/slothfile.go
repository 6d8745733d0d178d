package launch

import (
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/health"
	"github.com/bwaa-net/bwaa/sloth"
)

// A SlothFile is BWAA_SLOTH_FILE, which tells the bot its delay.
type SlothFile struct {
	path   string
	delay  *sloth.Delay
	health *health.Board
	trial  atomic.Int64 // the trial sloth while it holds, of which the node may not have heard yet

	mu sync.Mutex // held to write
}

func newSlothFile(opts Options) *SlothFile {
	return &SlothFile{path: filepath.Join(opts.Store.Shared(), "sloth"), delay: opts.Sloth, health: opts.Health}
}

// Trial returns the trial sloth, or 0 if it does not hold.
func (f *SlothFile) Trial() time.Duration { return time.Duration(f.trial.Load()) }

// SetTrial raises the delay for a trial, or with 0 lowers it again.
func (f *SlothFile) SetTrial(delay time.Duration) {
	f.trial.Store(int64(delay))
	f.Write()
}

// Write brings the file up to date, and returns the delay.
func (f *SlothFile) Write() time.Duration {
	f.mu.Lock()
	defer f.mu.Unlock()
	delay, _ := f.delay.Get()
	delay = max(delay, f.Trial())
	text := delay.String() + "\n"
	var err error
	if old, _ := os.ReadFile(f.path); string(old) != text {
		if err = os.WriteFile(f.path+".new", []byte(text), 0o600); err == nil {
			err = os.Rename(f.path+".new", f.path)
		}
	}
	f.health.Set("sloth-file", "cannot write the bot's delay to BWAA_SLOTH_FILE", err)
	return delay
}
