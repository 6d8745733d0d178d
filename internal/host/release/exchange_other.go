//go:build !linux

package release

import "errors"

func exchange(int, string, int, string) error { return errors.ErrUnsupported }
