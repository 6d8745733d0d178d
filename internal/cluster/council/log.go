package council

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"sync"
	"time"

	"github.com/hashicorp/go-hclog"
)

// repeatAfter is how long a message is logged only for debugging once it has been shown. Raft
// repeats itself several times a second for as long as a deputy is away.
const repeatAfter = 10 * time.Minute

// A logForwarder passes Raft's log on to the node's.
type logForwarder struct {
	log *slog.Logger

	mu    sync.Mutex
	shown map[string]time.Time // by message
}

func raftLogger(log *slog.Logger) hclog.Logger {
	logger := hclog.NewInterceptLogger(&hclog.LoggerOptions{Output: io.Discard, Level: hclog.Off})
	logger.RegisterSink(&logForwarder{log: log, shown: map[string]time.Time{}})
	return logger
}

// Accept implements hclog.SinkAdapter. Raft's errors are warnings here, since it gets over them.
func (r *logForwarder) Accept(_ string, from hclog.Level, message string, args ...any) {
	level := slog.LevelDebug
	if from >= hclog.Info && r.fresh(message) {
		if level = slog.LevelInfo; from >= hclog.Warn {
			level = slog.LevelWarn
		}
	}
	if !r.log.Enabled(context.Background(), level) {
		return
	}
	var attrs []slog.Attr
	for i := 0; i+1 < len(args); i += 2 {
		attrs = append(attrs, slog.String(fmt.Sprint(args[i]), text(args[i+1])))
	}
	r.log.LogAttrs(context.Background(), level, "raft: "+message, attrs...)
}

func (r *logForwarder) fresh(message string) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	for old, at := range r.shown {
		if time.Since(at) >= repeatAfter {
			delete(r.shown, old)
		}
	}
	_, repeated := r.shown[message]
	if !repeated {
		r.shown[message] = time.Now()
	}
	return !repeated
}

func text(value any) string {
	if f, ok := value.(hclog.Format); ok && len(f) > 0 {
		return fmt.Sprintf(fmt.Sprint(f[0]), f[1:]...)
	}
	return fmt.Sprint(value)
}
