package sample

import (
	"bytes"
	"cmp"
	"io"
	"maps"
	"net/url"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// blank stands where a sampled value was.
const blank = "[sampled]"

// shortValue is the length below which a value is blanked only within its path. Any text has such by chance.
const shortValue = 3

// A Blanker takes the values of sampled requests out of text. The nil Blanker leaves it alone.
type Blanker struct {
	targets *strings.Replacer
	values  map[string]bool
}

// NewBlanker returns the Blanker for requests whose routes name none of their values.
func NewBlanker(requests []Request) *Blanker {
	if len(requests) == 0 {
		return nil
	}
	b, routes := &Blanker{values: map[string]bool{}}, map[string]string{}
	for _, r := range requests {
		u, err := url.ParseRequestURI(r.Target)
		if err != nil {
			continue
		}
		routes[r.Target], routes[u.Path], routes[u.EscapedPath()] = r.Route, r.Route, r.Route
		values := slices.Concat(segmentsOf(u.Path), segmentsOf(u.EscapedPath()))
		for pair := range strings.SplitSeq(u.RawQuery, "&") {
			value := pair[strings.IndexByte(pair, '=')+1:]
			plain, _ := url.QueryUnescape(value)
			values = append(values, value, plain)
		}
		for _, value := range values {
			for word := range strings.FieldsFuncSeq(value, separates) {
				b.values[word] = b.values[word] ||
					len(word) >= shortValue && !slices.Contains(segmentsOf(r.Route), value)
			}
		}
	}
	var pairs []string
	longestFirst := func(a, b string) int { return cmp.Or(len(b)-len(a), cmp.Compare(a, b)) }
	for _, target := range slices.SortedFunc(maps.Keys(routes), longestFirst) {
		pairs = append(pairs, target, routes[target])
	}
	b.targets = strings.NewReplacer(pairs...)
	return b
}

func separates(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) }

// String returns a text with each sampled target as its route, and without the sampled values.
func (b *Blanker) String(text string) string {
	if b == nil {
		return text
	}
	var out strings.Builder
	for text = b.targets.Replace(text); text != ""; {
		end := strings.IndexFunc(text, separates)
		if end < 0 {
			end = len(text)
		} else if end == 0 {
			_, end = utf8.DecodeRuneInString(text)
		}
		if b.values[text[:end]] {
			out.WriteString(blank)
		} else {
			out.WriteString(text[:end])
		}
		text = text[end:]
	}
	return out.String()
}

// Writer returns a writer that blanks each line on its way to w. Close passes on the last.
func (b *Blanker) Writer(w io.Writer) io.WriteCloser { return &lineWriter{blanker: b, to: w} }

const maxHeld = 64 << 10

type lineWriter struct {
	blanker *Blanker
	to      io.Writer
	held    []byte
}

func (w *lineWriter) Write(p []byte) (int, error) {
	w.held = append(w.held, p...)
	end := bytes.LastIndexByte(w.held, '\n') + 1
	if len(w.held)-end > maxHeld {
		end = len(w.held)
	}
	return len(p), w.pass(end)
}

func (w *lineWriter) Close() error { return w.pass(len(w.held)) }

func (w *lineWriter) pass(n int) error {
	_, err := io.WriteString(w.to, w.blanker.String(string(w.held[:n])))
	w.held = slices.Delete(w.held, 0, n)
	return err
}
