//go:build !linux

package boltfile

func allocate(string, int64) error { return nil }
