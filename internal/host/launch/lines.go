package launch

import (
	"bytes"
	"io"

	"github.com/bwaa-net/bwaa/internal/base/lazy"
)

// maxLine is how much of one line of output is looked at.
const maxLine = 16 << 10

// lines puts a stream's pieces together again.
type lines struct{ unfinished []byte }

// feed calls fn with each line that p finishes.
func (l *lines) feed(p []byte, fn func(line []byte)) {
	for piece := range bytes.Lines(p) {
		l.unfinished = append(l.unfinished, piece[:min(len(piece), maxLine-len(l.unfinished))]...)
		if piece[len(piece)-1] == '\n' {
			fn(l.unfinished)
			l.unfinished = l.unfinished[:0]
		}
	}
}

var colour = lazy.Regexp(`\x1b\[[0-9;]*[A-Za-z]`)

// bare returns a line as a terminal would show it.
func bare(line []byte) []byte {
	if bytes.IndexByte(line, '\x1b') >= 0 {
		line = colour().ReplaceAll(line, nil)
	}
	return bytes.TrimRight(line, "\r\n")
}

// A tee shows a command's output to a watcher before the secrets are blanked.
type tee struct {
	out   io.Writer
	watch func([]byte)
}

func (t tee) Write(p []byte) (int, error) {
	n, err := t.out.Write(p)
	t.watch(p)
	return n, err
}

func (t tee) Close() error {
	if out, ok := t.out.(io.Closer); ok {
		return out.Close()
	}
	return nil
}
