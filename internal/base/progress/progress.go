// Package progress shows that a command is at work: on a terminal as a moving line below
// its output, and elsewhere not at all.
package progress

import (
	"fmt"
	"io"
	"os"
	"strings"
	"sync"
	"time"

	"golang.org/x/term"
)

// Terminal reports whether w is a terminal that can move its cursor.
func Terminal(w io.Writer) bool {
	if out, ok := w.(*Writer); ok {
		w = out.w
	}
	f, ok := w.(*os.File)
	return ok && term.IsTerminal(int(f.Fd())) && os.Getenv("TERM") != "dumb"
}

// Colour reports whether w is a terminal whose user wants colour.
func Colour(w io.Writer) bool { return Terminal(w) && os.Getenv("NO_COLOR") == "" }

// A Writer passes whole lines on, and keeps its own line below them.
type Writer struct {
	w     io.Writer
	began time.Time
	stop  chan struct{}

	mu    sync.Mutex
	doing string // empty while there is no line to show
}

// Start returns a Writer to w, whose line says what is being done.
func Start(w io.Writer, doing string) *Writer {
	p := &Writer{w: w, began: time.Now(), stop: make(chan struct{})}
	if p.Doing(doing); Terminal(w) {
		go p.spin()
	}
	return p
}

const erase = "\r\x1b[K"

func (p *Writer) spin() {
	frames := []rune("⠋⠙⠹⠸⠼⠴⠦⠧⠇⠏")
	tick := time.NewTicker(100 * time.Millisecond)
	defer tick.Stop()
	for i := 0; ; i++ {
		select {
		case <-p.stop:
			return
		case <-tick.C:
		}
		p.mu.Lock()
		if p.doing != "" {
			frame := frames[i%len(frames)]
			fmt.Fprintf(p.w, "%s%c %.60s (%.0f s)", erase, frame, p.doing, time.Since(p.began).Seconds())
		}
		p.mu.Unlock()
	}
}

// Doing changes the line, or with "" takes it away.
func (p *Writer) Doing(what string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.erase()
	if Terminal(p.w) {
		p.doing = what
	}
}

func (p *Writer) erase() {
	if p.doing != "" {
		_, _ = io.WriteString(p.w, erase)
	}
}

func (p *Writer) Write(lines []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.erase()
	return p.w.Write(lines)
}

// Close takes the line away for good.
func (p *Writer) Close() error {
	p.Doing("")
	close(p.stop)
	return nil
}

// Style gives text an SGR style, such as "1" for bold, if colour is wanted on w.
func Style(w io.Writer, code, text string) string {
	if !Colour(w) {
		return text
	}
	return "\x1b[" + code + "m" + text + "\x1b[0m"
}

// Paint gives a verdict, or a word like one, its colour. The word may be padded.
func Paint(w io.Writer, word string) string {
	switch strings.TrimSpace(word) {
	case "passed", "ok":
		return Style(w, "1;32", word)
	case "degraded", "inconclusive", "warn":
		return Style(w, "1;33", word)
	case "failed", "conflict", "fail":
		return Style(w, "1;31", word)
	}
	return Style(w, "1", word)
}
