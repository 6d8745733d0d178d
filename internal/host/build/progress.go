package build

import (
	"log/slog"
	"strings"
	"sync"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/clip"
)

const (
	// The pause between two reports doubles, from the one to the other.
	firstReport, rarestReport = 3 * time.Second, 30 * time.Second
	reportedLines, keptBytes  = 3, 4096
)

// A progress takes a build's output, and tells the node's log that the build goes on.
type progress struct {
	log   *slog.Logger
	began time.Time
	stop  chan struct{}
	timer sync.WaitGroup

	mu   sync.Mutex
	tail []byte
}

func startProgress(log *slog.Logger) *progress {
	p := &progress{log: log, began: time.Now(), stop: make(chan struct{})}
	p.timer.Go(func() {
		for pause := firstReport; ; pause = min(2*pause, rarestReport) {
			select {
			case <-p.stop:
				return
			case <-time.After(pause):
				p.report("still building")
			}
		}
	})
	return p
}

func (p *progress) Write(output []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.tail = append(p.tail, output[max(0, len(output)-keptBytes):]...)
	p.tail = p.tail[max(0, len(p.tail)-keptBytes):]
	return len(output), nil
}

// end stops the reports. The last is for a build that has failed, or was long enough to have had some.
func (p *progress) end(err error) {
	close(p.stop)
	p.timer.Wait()
	if err != nil {
		p.report("the build did not finish")
	} else if took := time.Since(p.began); took >= firstReport {
		p.log.Info("the build is done", "after", took.Round(time.Second))
	}
}

func (p *progress) report(what string) {
	p.mu.Lock()
	// A progress bar draws over itself with CR.
	all := strings.FieldsFunc(string(p.tail), func(r rune) bool { return r == '\n' || r == '\r' })
	p.mu.Unlock()
	var lines []string
	for _, line := range all {
		if line = strings.TrimSpace(clip.Line(line, 200)); line != "" {
			lines = append(lines, line)
		}
	}
	last := strings.Join(lines[max(0, len(lines)-reportedLines):], " | ")
	p.log.Info(what, "after", time.Since(p.began).Round(time.Second), "output", last)
}
