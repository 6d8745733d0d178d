package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/bwaa-net/bwaa/roles"
)

// wireFleet returns the part of a node that logs IRC channels, or nil if it has none.
func (d *daemon) wireFleet(*roles.Node) (func(context.Context) error, error) { return nil, nil }

func (a *app) fleet() *cobra.Command { return &cobra.Command{Use: "fleet"} }
