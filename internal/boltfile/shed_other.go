//go:build !linux

package boltfile

import bolt "go.etcd.io/bbolt"

// Shed does nothing here.
func Shed(*bolt.DB) {}
