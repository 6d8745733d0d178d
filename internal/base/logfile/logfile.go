// Package logfile keeps a program's output within a fixed size and rate.
package logfile

import (
	"context"
	"errors"
	"io"
	"os"
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

// The bounds of every log. A log is at most two files: PATH, and the one before it, PATH.1.
const (
	MaxSize  = 4 << 20
	maxRate  = 16 << 20 // bytes a second; a faster writer is made to wait
	burst    = 256 << 10
	tailSize = 8 << 10
)

// A File is a log. It is safe for concurrent use, and a write never fails: a full
// disk must not break the pipe of the program that is being logged.
type File struct {
	path  string
	limit *rate.Limiter

	mu      sync.Mutex
	file    *os.File
	size    int64
	tail    []byte
	checked time.Time // when it last made sure that path is the open file
}

// Append returns the log at path, which it opens at the first write.
func Append(path string) *File {
	return &File{path: path, limit: rate.NewLimiter(maxRate, burst)}
}

// Create is Append for a log that starts empty.
func Create(path string) *File {
	_ = Remove(path) // at worst the old lines stay
	return Append(path)
}

// Discard returns a writer that keeps nothing, but takes it no faster than a log does.
func Discard() io.Writer { return discard{rate.NewLimiter(maxRate, burst)} }

type discard struct{ limit *rate.Limiter }

func (d discard) Write(p []byte) (int, error) { return pace(d.limit, p, func([]byte) {}), nil }

func pace(limit *rate.Limiter, p []byte, write func([]byte)) int {
	for chunk := range slices.Chunk(p, burst) {
		_ = limit.WaitN(context.Background(), len(chunk)) // fails only above the burst
		write(chunk)
	}
	return len(p)
}

// Remove deletes a log's files.
func Remove(path string) error {
	return errors.Join(os.RemoveAll(path), os.RemoveAll(path+".1"))
}

func (f *File) Write(p []byte) (int, error) { return pace(f.limit, p, f.write), nil }

func (f *File) write(p []byte) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.tail = append(f.tail, p[max(0, len(p)-tailSize):]...)
	f.tail = f.tail[max(0, len(f.tail)-tailSize):]
	if f.file != nil && f.size+int64(len(p)) > MaxSize {
		// To rename over a file would have ext4 write the log out at once, though it may be gone in a second.
		_ = errors.Join(f.file.Close(), os.Remove(f.path+".1"), os.Rename(f.path, f.path+".1"))
		f.file = nil
	}
	if f.file != nil && time.Since(f.checked) > time.Second && f.gone() {
		_ = f.file.Close()
		f.file = nil
	}
	if f.file == nil {
		file, err := os.OpenFile(f.path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
		if err != nil {
			return
		}
		f.file, f.size = file, 0
		if info, err := file.Stat(); err == nil {
			f.size = info.Size()
		}
	}
	n, _ := f.file.Write(p)
	f.size += int64(n)
}

// gone reports whether something has deleted or rotated the open file.
func (f *File) gone() bool {
	f.checked = time.Now()
	opened, _ := f.file.Stat()
	named, _ := os.Stat(f.path)
	return !os.SameFile(opened, named)
}

// Tail returns the last few kilobytes that were written.
func (f *File) Tail() string {
	f.mu.Lock()
	defer f.mu.Unlock()
	return string(f.tail)
}

// Close closes the file, until the next write.
func (f *File) Close() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.file == nil {
		return nil
	}
	file := f.file
	f.file = nil
	return file.Close()
}
