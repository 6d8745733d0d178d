//go:build !linux

package boltfile

// Shed does nothing here.
func Shed(*DB) {}
