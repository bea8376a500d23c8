% Score a MATLAB precoder against capacity, then enter it into a suite. Runs in Octave too.
% The command mccbench must be on the PATH. Everything is written to the current folder.
mccbench = @(words) assert(system(['mccbench ' words]) == 0, 'mccbench failed');

suite = fopen('suite.toml', 'w');
fprintf(suite, '%s\n', 'draws = 20', 'solvers = ["auto", "zf", "rzf"]', ...
        '[[sweep]]', 'users = 4', 'tx_antennas = 4', 'snr_db = [0, 10, 20]');
fclose(suite);

% 1. Export the channels: networks(c).h is rx x tx x user x tone x draw, with unit noise.
mccbench('export suite.toml channels.mat');
load('channels.mat', 'networks');

% 2. Precode: networks(c).precoders is tx x stream x user x tone x draw. Put your method here.
for c = 1:numel(networks)
    [rx, tx, users, ~, draws] = size(networks(c).h);
    W = zeros(tx, rx, users, 1, draws);
    for d = 1:draws
        H = reshape(permute(networks(c).h(:, :, :, 1, d), [1 3 2]), rx * users, tx);  % all users' rows
        P = networks(c).power(1, d);
        F = H' / (H * H' + rx * users / P * eye(rx * users));  % regularised zero-forcing
        F = F ./ vecnorm(F) * sqrt(P / (rx * users));          % equal power for each stream
        W(:, :, :, 1, d) = reshape(F, tx, rx, users);
    end
    networks(c).precoders = W;
end
label = 'equal-power RZF';
save('mine.mat', 'networks', 'label', '-v7');

% 3. Score one group of channels. This works for any channels of your own, without a suite.
mccbench(['evaluate mine.mat --h "networks(2).h" --axes rx,tx,user,tone,draw ' ...
          '--precoders "networks(2).precoders" --precoder-axes tx,stream,user,tone,draw --out score.mat']);
score = load('score.mat');
fprintf('%s: %.1f%% of capacity on %s\n', label, 100 * mean(score.share), networks(2).name);

% 4. Enter the file as a solver. The tables and figures are in results-mine/report.html.
mccbench('bench suite.toml --solver mine.mat --out results-mine');
