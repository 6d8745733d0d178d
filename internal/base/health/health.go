// Package health keeps the list of what is wrong on a node, so that the log, the
// command line and the pages all say the same.
package health

import (
	"cmp"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/redact"
)

// A Warning is one thing that is wrong now.
type Warning struct {
	Code  string    `json:"code"`
	Text  string    `json:"text"`
	Since time.Time `json:"since"`
	Help  string    `json:"help,omitempty"` // the URL of its section in the manual; an older build sends none
}

// A Board holds at most one warning per code. It is safe for concurrent use.
type Board struct {
	*list
	raised map[string]bool // through this Board, if it is a Part; guarded by mu
}

type list struct {
	log    *slog.Logger
	redact *redact.Redactor

	mu       sync.Mutex
	warnings map[string]Warning
}

// NewBoard returns a Board that logs each warning as it comes and goes.
func NewBoard(log *slog.Logger, r *redact.Redactor) *Board {
	return &Board{list: &list{log: log, redact: r, warnings: map[string]Warning{}}}
}

// Part returns the same board for parts that end before it does. End clears what they have raised.
func (b *Board) Part() (part *Board, end func()) {
	part = &Board{list: b.list, raised: map[string]bool{}}
	return part, func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		for code := range part.raised {
			delete(b.warnings, code)
		}
	}
}

// Warn raises a warning, or rewords one. A new code needs a section in Page.
func (b *Board) Warn(code, format string, args ...any) {
	text := b.redact.String(fmt.Sprintf(format, args...))
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.raised != nil {
		b.raised[code] = true
	}
	old, raised := b.warnings[code]
	if !raised {
		old.Since = time.Now().UTC()
	}
	b.warnings[code] = Warning{code, text, old.Since, helpURL(code)}
	if text != old.Text {
		b.log.Warn(text, "warning", code, "help", Help(code))
	}
}

// Clear ends a warning, if it is raised.
func (b *Board) Clear(code string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if _, raised := b.warnings[code]; raised {
		delete(b.warnings, code)
		b.log.Info("a warning has ended", "warning", code)
	}
}

// Set raises the warning "what: err", or clears it if err is nil.
func (b *Board) Set(code, what string, err error) {
	if err == nil {
		b.Clear(code)
	} else {
		b.Warn(code, "%s: %v", what, err)
	}
}

// List returns the warnings, oldest first.
func (b *Board) List() []Warning {
	b.mu.Lock()
	defer b.mu.Unlock()
	list := slices.AppendSeq([]Warning{}, maps.Values(b.warnings))
	slices.SortFunc(list, func(a, b Warning) int {
		return cmp.Or(a.Since.Compare(b.Since), cmp.Compare(a.Code, b.Code))
	})
	return list
}
