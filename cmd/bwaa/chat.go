package main

import (
	"context"

	"github.com/bwaa-net/bwaa/roles"
)

// wireChat returns the part of a node that answers chat commands, or nil if it has none.
func (d *daemon) wireChat(*roles.Node) (func(context.Context) error, error) { return nil, nil }
