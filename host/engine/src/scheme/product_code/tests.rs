use osn_task::Usage;

use super::*;

/// Random blocks of unequal length, then parities summed from the definition.
fn codeword(grid: Grid, random: &mut fastrand::Rng) -> Vec<Vec<f64>> {
    let mut cells: Vec<Vec<f64>> = (0..grid.blocks)
        .map(|_| (0..random.usize(2..4)).map(|_| random.f64() - 0.5).collect())
        .collect();
    let sum = |is_member: &dyn Fn(usize) -> bool| {
        let members: Vec<&Vec<f64>> =
            (0..grid.blocks).filter(|&block| is_member(block)).map(|block| &cells[block]).collect();
        let length = members.iter().map(|member| member.len()).max().unwrap();
        (0..length)
            .map(|at| members.iter().filter_map(|member| member.get(at)).sum())
            .collect::<Vec<f64>>()
    };
    let rows = (0..grid.rows).map(|row| sum(&|block| block / grid.columns == row));
    let columns = (0..grid.columns).map(|column| sum(&|block| block % grid.columns == column));
    let parities: Vec<_> = rows.chain(columns).chain([sum(&|_| true)]).collect();
    cells.extend(parities);
    cells
}

fn decoder_without(grid: Grid, cells: &[Vec<f64>], lost: &[usize]) -> Decoder {
    let mut decoder = Decoder::new(Some(grid), cells.iter().map(Vec::len).collect());
    for (cell, values) in cells.iter().enumerate().filter(|(cell, _)| !lost.contains(cell)) {
        let outputs = vec![Value::Inline(Block::dense(values.len(), 1, values).unwrap())];
        decoder.accept(cell, Reply { outputs, usage: Usage::default() }).unwrap();
    }
    decoder
}

fn assert_decodes(grid: Grid, cells: &[Vec<f64>], lost: &[usize]) {
    let decoder = decoder_without(grid, cells, lost);
    assert!(decoder.is_met(), "{grid:?} without {lost:?}");
    let (decoded, expected) = (decoder.decode(), cells[..grid.blocks].concat());
    assert_eq!(decoded.len(), expected.len());
    assert!(
        decoded.iter().zip(expected).all(|(decoded, expected)| (decoded - expected).abs() < 1e-12)
    );
}

/// Peeling as the paper words it: while a line has one lost cell, that cell is found.
fn can_peel(grid: Grid, lost: &[usize]) -> bool {
    let mut lost = lost.to_vec();
    let position = |cell: usize| grid.lines(cell).map(|(line, _)| line);
    let is_alone = |lost: &[usize], cell| {
        (0..2).any(|axis| {
            lost.iter().filter(|&&other| position(other)[axis] == position(cell)[axis]).count() == 1
        })
    };
    while let Some(found) = lost.iter().position(|&cell| is_alone(&lost, cell)) {
        lost.remove(found);
    }
    lost.iter().all(|&cell| cell >= grid.blocks)
}

#[test]
fn any_three_losses_decode() {
    let mut random = fastrand::Rng::with_seed(1);
    for grid in [1, 2, 3, 5, 9, 11].map(Grid::near_square) {
        let cells = codeword(grid, &mut random);
        for first in 0..cells.len() {
            for second in 0..first {
                (0..second).for_each(|third| assert_decodes(grid, &cells, &[first, second, third]));
            }
        }
    }
}

#[test]
fn the_decoder_succeeds_exactly_when_peeling_can_and_asks_for_the_fewest_tasks() {
    let (mut random, mut blocked) = (fastrand::Rng::with_seed(2), 0);
    for _ in 0..2000 {
        let blocks = random.usize(1..30);
        let grid = Grid::with_columns(blocks, random.usize(1..=blocks.min(7)));
        let cells = codeword(grid, &mut random);
        let count = random.usize(..10);
        let lost = random.choose_multiple(0..cells.len(), count);
        let decoder = decoder_without(grid, &cells, &lost);
        assert_eq!(decoder.is_met(), can_peel(grid, &lost), "{grid:?} without {lost:?}");

        let needed = decoder.needed(&lost);
        let still_lost: Vec<usize> =
            lost.iter().copied().filter(|cell| !needed.contains(cell)).collect();
        assert_decodes(grid, &cells, &still_lost);
        for reissued in (0..1_u32 << lost.len())
            .filter(|reissued| reissued.count_ones() as usize + 1 == needed.len())
        {
            let rest: Vec<usize> =
                (0..lost.len()).filter(|at| reissued >> at & 1 == 0).map(|at| lost[at]).collect();
            assert!(!can_peel(grid, &rest));
        }
        blocked += usize::from(!needed.is_empty());
    }
    assert!(blocked > 200, "only {blocked} cases needed a task again");
}

#[test]
fn four_corners_of_a_rectangle_need_one_task_again() {
    assert_eq!(Grid::near_square(9).blocking(&[4, 0, 1, 3]), [4]);
}
