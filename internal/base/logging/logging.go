// Package logging makes the node's logger.
package logging

import (
	"io"
	"log/slog"

	"github.com/lmittmann/tint"

	"github.com/bwaa-net/bwaa/internal/base/progress"
	"github.com/bwaa-net/bwaa/internal/base/redact"
)

// Options say what a logger writes, and how.
type Options struct {
	Level  slog.Leveler
	JSON   bool
	Redact *redact.Redactor
}

// New returns a logger that writes to each of the writers, without the secrets.
func New(opts Options, to ...io.Writer) *slog.Logger {
	level, r := opts.Level, opts.Redact
	var handlers []slog.Handler
	var queues []*Queue
	for _, w := range to {
		colour := progress.Colour(w)
		if q, queued := w.(*Queue); queued {
			colour, queues = progress.Colour(q.to), append(queues, q)
		}
		if opts.JSON {
			handlers = append(handlers, slog.NewJSONHandler(redactingWriter{w, r}, &slog.HandlerOptions{Level: level}))
		} else {
			options := &tint.Options{Level: level, TimeFormat: "2006-01-02 15:04:05.000", NoColor: !colour}
			handlers = append(handlers, tint.NewTextHandler(redactingWriter{w, r}, options))
		}
	}
	return slog.New(handler{slog.NewMultiHandler(handlers...), queues})
}

type handler struct {
	slog.Handler
	queues []*Queue
}

// Dropped counts the lines that the queues of a logger from New have lost.
func Dropped(log *slog.Logger) (lines int) {
	h, _ := log.Handler().(handler)
	for _, q := range h.queues {
		lines += q.Dropped()
	}
	return lines
}

// redactingWriter relies on slog's writing each record whole.
type redactingWriter struct {
	w io.Writer
	r *redact.Redactor
}

func (b redactingWriter) Write(p []byte) (int, error) {
	_, err := io.WriteString(b.w, b.r.String(string(p)))
	return len(p), err
}
