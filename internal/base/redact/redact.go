// Package redact blanks known secrets in text.
package redact

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"io"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
)

// Blank stands where a secret was.
const Blank = "[secret]"

// minLength keeps values like "1" and "true" from blanking ordinary text.
const minLength = 6

// A Redactor blanks a set of secrets. The zero Redactor blanks nothing.
type Redactor struct{ known atomic.Pointer[known] }

type known struct {
	forms    []string // longest first
	replacer *strings.Replacer
}

// New returns a Redactor for the secrets, and for the forms that they take in
// URLs, quoted strings and base64.
func New(secrets ...string) *Redactor {
	r := &Redactor{}
	r.Add(secrets...)
	return r
}

// Add has it blank more secrets. Only one goroutine at a time may add.
func (r *Redactor) Add(secrets ...string) {
	k := &known{forms: slices.Clone(r.forms())}
	for _, s := range secrets {
		if s = strings.TrimSpace(s); len(s) < minLength {
			continue
		}
		quoted := strconv.Quote(s)
		encoded := base64.RawStdEncoding.EncodeToString([]byte(s))
		k.forms = append(k.forms, s, url.QueryEscape(s), quoted[1:len(quoted)-1], encoded)
	}
	slices.SortFunc(k.forms, func(a, b string) int { return cmp.Or(len(b)-len(a), cmp.Compare(a, b)) })
	k.forms = slices.Compact(k.forms)
	var pairs []string
	for _, form := range k.forms {
		pairs = append(pairs, form, Blank)
	}
	k.replacer = strings.NewReplacer(pairs...)
	r.known.Store(k)
}

func (r *Redactor) forms() []string {
	if k := r.known.Load(); k != nil {
		return k.forms
	}
	return nil
}

// String returns s without the secrets.
func (r *Redactor) String(s string) string {
	if len(r.forms()) == 0 {
		return s
	}
	return r.known.Load().replacer.Replace(s)
}

// Writer returns a writer that blanks secrets on their way to w, even those that
// are split between writes. Close passes on what it holds, and leaves w open.
func (r *Redactor) Writer(w io.Writer) io.WriteCloser { return &writer{r: r, w: w} }

type writer struct {
	r    *Redactor
	w    io.Writer
	held string // may be the start of a secret

	blanked bytes.Buffer // is kept, since a bot may print many megabytes a second
}

func (w *writer) Write(p []byte) (int, error) {
	text := w.held + string(p)
	cut := len(text)
	for _, form := range w.r.forms() {
		for n := min(len(form)-1, len(text)); n > len(text)-cut; n-- {
			if strings.HasSuffix(text, form[:n]) {
				cut = len(text) - n
			}
		}
	}
	// The cut must not fall within a whole secret, which then waits too.
	for _, form := range w.r.forms() {
		from := max(0, cut-len(form)+1)
		if i := strings.Index(text[from:], form); i >= 0 {
			cut = min(cut, from+i)
		}
	}
	w.held = text[cut:]
	w.blanked.Reset()
	if k := w.r.known.Load(); k != nil {
		_, _ = k.replacer.WriteString(&w.blanked, text[:cut]) // a buffer takes everything
	} else {
		w.blanked.WriteString(text[:cut])
	}
	_, err := w.w.Write(w.blanked.Bytes())
	return len(p), err
}

func (w *writer) Close() error {
	_, err := io.WriteString(w.w, w.r.String(w.held))
	w.held = ""
	return err
}
