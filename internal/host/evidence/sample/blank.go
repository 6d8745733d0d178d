package sample

import (
	"bytes"
	"io"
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
	routes map[string]string // by target. Each start of a target is there too, with no route.
	values map[string]bool   // in lower case
}

// NewBlanker returns the Blanker for requests whose routes name none of their values.
func NewBlanker(requests []Request) *Blanker {
	if len(requests) == 0 {
		return nil
	}
	b := &Blanker{routes: map[string]string{}, values: map[string]bool{}}
	for _, r := range requests {
		u, err := url.ParseRequestURI(r.Target)
		if err != nil {
			continue
		}
		for _, target := range []string{r.Target, u.Path, u.EscapedPath()} {
			for end := 0; end < len(target); end += pieceAt(target[end:]) {
				b.routes[target[:end]] += ""
			}
			b.routes[target] = r.Route
		}
		values := slices.Concat(segmentsOf(u.Path), segmentsOf(u.EscapedPath()))
		for pair := range strings.SplitSeq(u.RawQuery, "&") {
			value := pair[strings.IndexByte(pair, '=')+1:]
			plain, _ := url.QueryUnescape(value)
			values = append(values, value, plain)
		}
		for _, value := range values {
			for word := range strings.FieldsFuncSeq(strings.ToLower(value), separates) {
				b.values[word] = b.values[word] ||
					len(word) >= shortValue && !slices.Contains(segmentsOf(r.Route), value)
			}
		}
	}
	return b
}

func separates(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) }

// pieceAt returns the length of the word, the colour code or the other character that starts a text.
func pieceAt(text string) int {
	if code, is := strings.CutPrefix(text, "\x1b["); is {
		if rest := strings.TrimLeft(code, "0123456789;"); strings.HasPrefix(rest, "m") {
			return len(text) - len(rest) + 1
		}
	}
	end := strings.IndexFunc(text, separates)
	if end < 0 {
		return len(text)
	} else if end == 0 {
		_, end = utf8.DecodeRuneInString(text)
	}
	return end
}

// targetAt returns the route and the length of the longest target that starts a text, and ends where a word does.
func (b *Blanker) targetAt(text string) (route string, length int) {
	for end := 0; end < len(text); {
		end += pieceAt(text[end:])
		name, known := b.routes[text[:end]]
		if !known {
			break
		}
		if name != "" {
			route, length = name, end
		}
	}
	return route, length
}

// String returns a text with each sampled target as its route, and without the sampled values.
func (b *Blanker) String(text string) string {
	if b == nil {
		return text
	}
	var out strings.Builder
	for last := ""; text != ""; text = text[len(last):] {
		piece := text[:pieceAt(text)]
		switch route, length := b.targetAt(text); {
		case length > 0 && last != "HTTP":
			piece = text[:length]
			out.WriteString(route)
		case b.values[strings.ToLower(piece)]:
			out.WriteString(blank)
		case last == `\` && b.values[strings.ToLower(piece[1:])]: // after an escape such as \n
			out.WriteString(piece[:1] + blank)
		default:
			out.WriteString(piece)
		}
		last = piece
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
		// A line that long is cut, if possible where no value is.
		if end = bytes.LastIndexAny(w.held, " \t\r\"") + 1; len(w.held)-end > maxTarget {
			end = len(w.held)
		}
	}
	return len(p), w.pass(end)
}

func (w *lineWriter) Close() error { return w.pass(len(w.held)) }

func (w *lineWriter) pass(n int) error {
	_, err := io.WriteString(w.to, w.blanker.String(string(w.held[:n])))
	w.held = slices.Delete(w.held, 0, n)
	return err
}
