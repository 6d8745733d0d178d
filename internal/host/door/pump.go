package door

import (
	"errors"
	"io"
	"sync"
	"sync/atomic"
)

// A stream that is quiet holds only a small buffer, and takes a large one while data pours.
const smallBuffer, largeBuffer = 2 << 10, 64 << 10

// maxPouring bounds the large buffers in use, since a client that stops reading keeps one.
const maxPouring = 256

var (
	pouring      atomic.Int32
	smallBuffers = sync.Pool{New: func() any { return new([smallBuffer]byte) }}
	largeBuffers = sync.Pool{New: func() any { return new([largeBuffer]byte) }}
)

// A sink takes a piece of a stream. More is false if that is known to be the last.
type sink func(piece []byte, more bool) error

// pump passes on all that from has, piece by piece.
func pump(from io.Reader, to sink) error {
	small := smallBuffers.Get().(*[smallBuffer]byte)
	defer smallBuffers.Put(small)
	for {
		n, err := pass(from, to, small[:])
		if err == nil && n == smallBuffer {
			err = pour(from, to)
		}
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
	}
}

// pour goes on with a large buffer while the reads have round sizes. Those end where some buffer or TLS record
// does, so more is likely to follow. After any other, the stream may be quiet for long.
func pour(from io.Reader, to sink) error {
	defer pouring.Add(-1)
	if pouring.Add(1) > maxPouring {
		return nil
	}
	large := largeBuffers.Get().(*[largeBuffer]byte)
	defer largeBuffers.Put(large)
	for {
		if n, err := pass(from, to, large[:]); err != nil || n%smallBuffer != 0 {
			return err
		}
	}
}

func pass(from io.Reader, to sink, buffer []byte) (int, error) {
	n, err := from.Read(buffer)
	if n > 0 || errors.Is(err, io.EOF) {
		if err := to(buffer[:n], !errors.Is(err, io.EOF)); err != nil {
			return n, err
		}
	}
	return n, err
}
