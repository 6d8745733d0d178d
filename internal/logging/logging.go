// Package logging makes the node's logger.
package logging

import (
	"io"
	"log/slog"
	"os"

	"github.com/lmittmann/tint"
	"golang.org/x/term"

	"github.com/bwaa-net/bwaa/internal/redact"
)

// New returns a logger that writes lines for people to w, without the secrets.
func New(w io.Writer, level slog.Level, r *redact.Redactor) *slog.Logger {
	return slog.New(tint.NewTextHandler(blanking{w, r}, &tint.Options{Level: level, TimeFormat: "2006-01-02 15:04:05.000", NoColor: !Colour(w)}))
}

// Colour reports whether w is a terminal whose user wants colour.
func Colour(w io.Writer) bool {
	f, ok := w.(*os.File)
	return ok && term.IsTerminal(int(f.Fd())) && os.Getenv("NO_COLOR") == "" && os.Getenv("TERM") != "dumb"
}

// blanking relies on slog's writing each record whole.
type blanking struct {
	w io.Writer
	r *redact.Redactor
}

func (b blanking) Write(p []byte) (int, error) {
	_, err := io.WriteString(b.w, b.r.String(string(p)))
	return len(p), err
}
