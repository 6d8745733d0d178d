package check

import (
	"context"
	"errors"
	"io"

	"github.com/bwaa-net/bwaa/internal/config"
)

// maxAnswer is how much of an answer is searched for what a check expects.
const maxAnswer = 1 << 20

// expectIn reads an answer until it matches, since it may never end.
func expectIn(ctx context.Context, answer io.Reader, expect config.Pattern) error {
	pattern, piece := config.Compile(expect), make([]byte, 64<<10)
	var read []byte
	for answer = io.LimitReader(answer, maxAnswer); ; {
		n, err := answer.Read(piece)
		switch read = append(read, piece[:n]...); {
		case len(read) > 0 && pattern.Match(read), errors.Is(err, io.EOF) && pattern.Match(read):
			return nil
		case err == nil:
		case len(read) == 0 && ctx.Err() != nil:
			return err
		case errors.Is(err, io.EOF) || ctx.Err() != nil:
			return mismatch(expect)
		default:
			return plain(err)
		}
	}
}

func mismatch(expect config.Pattern) error {
	return reasonf("got an answer that does not match %.80q", expect)
}

// A head keeps the first maxAnswer bytes that are written to it.
type head []byte

func (h *head) Write(p []byte) (int, error) {
	*h = append(*h, p[:min(len(p), maxAnswer-len(*h))]...)
	return len(p), nil
}
