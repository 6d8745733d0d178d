package config

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/bwaa-net/bwaa/netcache"
)

// A Path is absolute. In the file it may start with ~, or at the file's folder.
type Path string

// A Size is a number of bytes, written like 512MiB.
type Size uint64

// set gives v the value that text spells.
func (d *decoder) set(v reflect.Value, text, key string) (err error) {
	if strings.Contains(text, notUTF8) {
		return errNotUTF8
	}
	word := strings.TrimSpace(text)
	switch p := v.Addr().Interface().(type) {
	case *Secret:
		*p = Secret{source: text, key: key, dir: d.dir}
	case *Path:
		*p, err = parsePath(word, d.dir)
	case *time.Duration:
		*p, err = ParseDuration(word)
	case *netcache.Addr:
		if *p = netcache.Addr(HostPort(word)); !p.Valid() && !isNamed(string(*p)) {
			err = fmt.Errorf("%.60q is not an IP:PORT or a NAME:PORT", word)
		}
	case *netip.Prefix:
		*p, err = parseNetwork(word)
	case *Size:
		*p, err = parseSize(word)
	case *bool:
		*p, err = parseBool(word)
	case *int:
		if *p, err = strconv.Atoi(word); err != nil || *p < 0 {
			err = fmt.Errorf("%.40q is not a whole number from 0 up", word)
		}
	case *float64:
		if *p, err = strconv.ParseFloat(word, 64); err != nil {
			err = fmt.Errorf("%.40q is not a number such as 0.65", word)
		}
	case *string:
		*p = word
	default:
		panic("config: no parser for " + v.Type().String())
	}
	return err
}

func parsePath(text, dir string) (Path, error) {
	if text == "" {
		return "", nil
	}
	if text == "~" || strings.HasPrefix(text, "~/") {
		home, err := os.UserHomeDir()
		if err != nil {
			return "", err
		}
		text = home + text[1:]
	}
	if !filepath.IsAbs(text) {
		text = filepath.Join(dir, text)
	}
	return Path(filepath.Clean(text)), nil
}

// ParseDuration reads a duration as the config and the command line spell it.
func ParseDuration(text string) (time.Duration, error) {
	d, err := time.ParseDuration(strings.ReplaceAll(text, " ", ""))
	if err == nil && d >= 0 {
		return d, nil
	}
	if n, err := strconv.ParseFloat(text, 64); err == nil && n > 0 {
		return 0, fmt.Errorf("%s needs a unit, such as %[1]ss or %[1]sms", text)
	}
	return 0, fmt.Errorf("%.40q is not a duration such as 300ms, 30s or 10m", text)
}

func parseSize(text string) (Size, error) {
	if n, err := strconv.ParseFloat(text, 64); err == nil && n > 0 {
		return 0, fmt.Errorf("%s needs a unit, such as %[1]sMiB or %[1]sGiB", text)
	}
	n, err := humanize.ParseBytes(text)
	if err != nil || strings.Contains(text, ",") {
		return 0, fmt.Errorf("%.40q is not a size such as 512MiB or 2GiB", text)
	}
	return Size(n), nil
}

func parseBool(text string) (bool, error) {
	switch strings.ToLower(text) {
	case "true", "yes", "on", "y":
		return true, nil
	case "false", "no", "off", "n":
		return false, nil
	}
	return false, errors.New("takes true or false")
}
