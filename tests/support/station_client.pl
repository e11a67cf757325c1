#!/usr/bin/perl
# A client of a camera's System V queue, made the way stations' scripts are.
#   station_client.pl CAMERA STEP...
# A step is a command, "pixels U V...", "offsets N...", or "wait" for one more reply.
use strict;
use warnings;
use IPC::Msg;
use IPC::SysV qw(IPC_CREAT);

my ($camera, @steps) = @ARGV;
my $demon = IPC::Msg->new($camera, 0) or die "no queue $camera\n";
my $mine = IPC::Msg->new($$, IPC_CREAT | 0666) or die "no reply queue\n";
END { $mine->remove if $mine }
$SIG{ALRM} = sub { die "no reply\n" };
alarm 60;

for my $step (@steps) {
    my ($verb, @numbers) = split ' ', $step;
    my ($type, $body) = $verb eq 'pixels'  ? (5, pack('v*', @numbers))
                      : $verb eq 'offsets' ? (6, pack('Q<*', @numbers))
                      :                      (1, $step);
    $demon->snd($type, pack('V', $$) . $body) or die "send: $!\n" unless $verb eq 'wait';
    while (1) {
        my $code = $mine->rcv(my $reply, 256) or die "receive: $!\n";
        my ($from, $text) = unpack 'V a*', $reply;
        die "reply from $from\n" if $from != $camera;
        chomp $text;
        print "$code: $text\n";
        last if $code != 3;
    }
}
