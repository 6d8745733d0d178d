package config

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/transform"
)

const maxFileSize = 1 << 20

// An Error is a mistake in the settings.
type Error struct {
	File    string
	Line    int // 0 if the key is not in the file
	Key     string
	Problem string
}

func (e *Error) Error() string {
	where := e.File
	if e.Line > 0 {
		where = fmt.Sprintf("%s:%d", e.File, e.Line)
	}
	if e.Key != "" {
		where += ": " + e.Key
	}
	return where + ": " + e.Problem
}

type origin struct {
	file string
	line int
}

// Errorf returns an Error that points at where key was set.
func (c *Config) Errorf(key, format string, args ...any) error {
	key, format = c.ForForge(key), c.ForForge(format)
	at, ok := c.origins[key]
	if !ok {
		at = origin{file: c.origins[""].file}
	}
	return &Error{at.file, at.line, key, fmt.Sprintf(format, args...)}
}

// Load reads and checks a config file, and then each overlay on top of it. Secrets stay
// unread until ForBot or ForNode, so that a command that needs none works without them.
func Load(path string, overlays ...string) (*Config, error) {
	text, err := readSettings(path)
	if err != nil {
		return nil, err
	}
	c, err := Parse(path, text)
	if err != nil {
		return nil, err
	}
	for _, overlay := range overlays {
		if text, err = readSettings(overlay); err == nil {
			err = c.Overlay(overlay, text)
		}
		if err != nil {
			return nil, err
		}
	}
	return c, nil
}

// Parse is Load for text that has already been read from path.
func Parse(path, text string) (*Config, error) {
	c := Default()
	var err error
	if c.File, err = filepath.Abs(path); err != nil {
		return nil, err
	}
	c.origins[""] = origin{file: path}
	c.Bot.Repo = Path(filepath.Dir(c.File))
	if err := c.Overlay(path, text); err != nil {
		return nil, err
	}
	if c.DataDir == "" {
		if c.DataDir, err = defaultDataDir(c.File); err != nil {
			return nil, c.Errorf("data_dir", "is needed here: %v", err)
		}
	}
	return c, nil
}

// Overlay sets the keys that text has, as if read from path, and keeps the rest.
func (c *Config) Overlay(path, text string) error {
	file, err := filepath.Abs(path)
	if err != nil {
		return err
	}
	c.files, c.named = append(c.files, file), append(c.named, path)
	if err := decode(c, path, text); err != nil {
		return err
	}
	return c.validate()
}

// defaultDataDir gives each config file a folder of its own, so that two nodes on
// one host never share one by accident.
func defaultDataDir(file string) (Path, error) {
	state := os.Getenv("XDG_STATE_HOME")
	if !filepath.IsAbs(state) {
		home, err := os.UserHomeDir()
		if err != nil {
			return "", err
		}
		state = filepath.Join(home, ".local", "state")
	}
	sum := sha256.Sum256([]byte(file))
	return Path(filepath.Join(state, "bwaa", fmt.Sprintf("%s-%x", filepath.Base(filepath.Dir(file)), sum[:4]))), nil
}

// ReadText reads a small text file in any of the forms that editors save.
func ReadText(path string) (string, error) {
	text, err := readSettings(path)
	if before, _, found := strings.Cut(text, notUTF8); found {
		return "", &Error{File: path, Line: 1 + strings.Count(before, "\n"), Problem: errNotUTF8.Error()}
	}
	return text, err
}

// notUTF8 stands for bytes of an older encoding, such as Windows-1252. Nothing says which it was, so they are
// harmless in a comment and a mistake in a value. Unicode reserves this character for a program's own use.
const notUTF8 = "\ufdd0"

var errNotUTF8 = errors.New("this is not UTF-8 text; save the file as UTF-8")

// readSettings is ReadText for a file with comments.
func readSettings(path string) (string, error) {
	raw, err := readSmall(path)
	if err == nil {
		raw, err = toUTF8(raw)
	}
	if err != nil {
		var pathErr *fs.PathError
		if errors.As(err, &pathErr) {
			err = pathErr.Err
		}
		return "", &Error{File: path, Problem: err.Error()}
	}
	text := strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(raw))
	if before, _, found := strings.Cut(text, "\x00"); found {
		return "", &Error{File: path, Line: 1 + strings.Count(before, "\n"), Problem: errNotUTF8.Error()}
	}
	return strings.ToValidUTF8(text, notUTF8), nil
}

func readSmall(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	raw, err := io.ReadAll(io.LimitReader(f, maxFileSize+1))
	if len(raw) > maxFileSize {
		return nil, errors.New("the file is larger than 1 MiB")
	}
	return raw, err
}

// toUTF8 goes by the byte-order mark, or as YAML does by the zero bytes around a
// first character in ASCII.
func toUTF8(raw []byte) ([]byte, error) {
	var enc encoding.Encoding
	switch {
	case bytes.HasPrefix(raw, []byte{0xff, 0xfe, 0, 0}), bytes.HasPrefix(raw, []byte{0, 0, 0xfe, 0xff}):
		enc = utf32.UTF32(utf32.BigEndian, utf32.UseBOM)
	case bytes.HasPrefix(raw, []byte{0xff, 0xfe}), len(raw) > 1 && raw[0] != 0 && raw[1] == 0:
		enc = unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case bytes.HasPrefix(raw, []byte{0xfe, 0xff}), len(raw) > 1 && raw[0] == 0 && raw[1] != 0:
		enc = unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	default:
		return bytes.TrimLeft(raw, "\ufeff"), nil
	}
	text, _, err := transform.Bytes(enc.NewDecoder(), raw)
	return text, err
}
