//go:build !linux

package ircprobe

import "fmt"

func trafficOf([]uint32) (traffic, error) { return nil, fmt.Errorf("%w: that needs Linux", ErrBlind) }
