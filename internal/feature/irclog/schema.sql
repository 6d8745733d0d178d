create table if not exists irclog (
	id bigserial primary key,
	target text not null,
	message text not null,
	host text,
	source text not null,
	"user" text,
	networkname text not null,
	irc_message_type text not null,
	received_at timestamp not null default timezone('utc', now())
);
create index if not exists irclog_received_at on irclog (received_at);
create index if not exists irclog_target on irclog (target);
create index if not exists irclog_source on irclog (source);
create index if not exists irclog_networkname on irclog (networkname);

create table if not exists fleetlog (
	id bigserial primary key,
	channel text,
	message text not null,
	nick text,
	networkname text not null,
	received_at timestamp not null default timezone('utc', now())
);
create index if not exists fleetlog_received_at on fleetlog (received_at);
create index if not exists fleetlog_channel on fleetlog (channel);
create index if not exists fleetlog_nick on fleetlog (nick);
create index if not exists fleetlog_networkname on fleetlog (networkname);

-- The last batch that has arrived from each run of each node. The name of this table
-- states the version of the whole schema.
create table if not exists bwaa_shipped_v1 (
	run uuid primary key,
	batch bigint not null
);
