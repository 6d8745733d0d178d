package main

import (
	"context"

	"github.com/bwaa-net/bwaa/internal/chat"
	"github.com/bwaa-net/bwaa/roles"
)

// wireChat returns the part of a node that answers chat commands.
func (d *daemon) wireChat(node *roles.Node) (func(context.Context) error, error) {
	run := func(ctx context.Context) { chat.Withdraw(ctx, node) }
	if d.Config.Chat != nil {
		bot, err := chat.New(chat.Options{Config: d.Config, Node: node, Host: d.host, Log: d.Log, Health: d.Health, Redact: d.Redact})
		if err != nil {
			return nil, err
		}
		run = bot.Run
	}
	return func(ctx context.Context) error {
		run(ctx)
		return nil
	}, nil
}
